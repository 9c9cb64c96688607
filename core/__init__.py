"""What the segments share: missions, starts, references, frozen networks and run folders."""

from gcnet.core.errors import FlightError, GcnetError, InputError, MissingToolError, NoSolutionError
from gcnet.core.mission import Mission
from gcnet.core.mission_file import load_mission
from gcnet.core.network import Layer, Network
from gcnet.core.network_file import load_network, save_network
from gcnet.core.reference import Reference
from gcnet.core.starts import Starts

__all__ = [
    "FlightError",
    "GcnetError",
    "InputError",
    "Layer",
    "MissingToolError",
    "Mission",
    "Network",
    "NoSolutionError",
    "Reference",
    "Starts",
    "load_mission",
    "load_network",
    "save_network",
]
