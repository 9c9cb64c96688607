"""Fly exported code in closed loop, and verify it against a mission's requirements."""

from gcnet.sim.controller import Command, Controller
from gcnet.sim.flight_files import write_csv, write_oem, write_table
from gcnet.sim.simulation import Flights, fly, record
from gcnet.sim.telemetry import Telemetry
from gcnet.sim.verification import Replay, Verdict, replay, verify

__all__ = [
    "Command",
    "Controller",
    "Flights",
    "Replay",
    "Telemetry",
    "Verdict",
    "fly",
    "record",
    "replay",
    "verify",
    "write_csv",
    "write_oem",
    "write_table",
]
