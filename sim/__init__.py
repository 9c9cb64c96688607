"""Fly exported code in closed loop, and verify it against a mission's requirements."""

from gcnet.sim.campaigns.hil import BoardFlights, InterruptedFlightError, fly_on_board
from gcnet.sim.campaigns.margins import Margins, find_margins
from gcnet.sim.campaigns.rare import RareEstimate, estimate_rare
from gcnet.sim.campaigns.simulation import Flights, fly, record
from gcnet.sim.campaigns.verification import Replay, Verdict, replay, verify
from gcnet.sim.controllers.baseline import Baseline
from gcnet.sim.controllers.interface import Command, Controller
from gcnet.sim.files.oem import write_oem
from gcnet.sim.files.tables import write_csv, write_table
from gcnet.sim.flight.telemetry import Telemetry

__all__ = [
    "Baseline",
    "BoardFlights",
    "Command",
    "Controller",
    "Flights",
    "InterruptedFlightError",
    "Margins",
    "RareEstimate",
    "Replay",
    "Telemetry",
    "Verdict",
    "estimate_rare",
    "find_margins",
    "fly",
    "fly_on_board",
    "record",
    "replay",
    "verify",
    "write_csv",
    "write_oem",
    "write_table",
]
