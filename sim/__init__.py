"""Fly exported code in closed loop, and verify it against a mission's requirements."""

from gcnet.sim.controller import Command, Controller
from gcnet.sim.flight_files import write_csv, write_table
from gcnet.sim.hil import BoardFlights, InterruptedFlightError, fly_on_board
from gcnet.sim.oem import write_oem
from gcnet.sim.rare import RareEstimate, estimate_rare
from gcnet.sim.simulation import Flights, fly, record
from gcnet.sim.telemetry import Telemetry
from gcnet.sim.verification import Replay, Verdict, replay, verify

__all__ = [
    "BoardFlights",
    "Command",
    "Controller",
    "Flights",
    "InterruptedFlightError",
    "RareEstimate",
    "Replay",
    "Telemetry",
    "Verdict",
    "estimate_rare",
    "fly",
    "fly_on_board",
    "record",
    "replay",
    "verify",
    "write_csv",
    "write_oem",
    "write_table",
]
