"""What the segments share: missions, starts, references, frozen networks and run folders."""

import os

from gcnet.core.errors import FlightError, GcnetError, InputError, MissingToolError, NoSolutionError
from gcnet.core.mission.file import load_mission
from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import Mission
from gcnet.core.network.definition import Layer, Network
from gcnet.core.network.file import load_network, save_network
from gcnet.core.reference.definition import Reference
from gcnet.core.reference.file import load_reference, save_reference
from gcnet.core.run.folder import Run, open_run
from gcnet.core.starts.definition import Starts
from gcnet.core.starts.file import load_starts, save_starts

# Importing onnxruntime would store a device identifier and queue reports to its makers. gcnet sends nothing anywhere.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__ = [
    "FlightError",
    "GcnetError",
    "InputError",
    "Layer",
    "MissingToolError",
    "Mission",
    "ModelMission",
    "Network",
    "NoSolutionError",
    "Reference",
    "Run",
    "Starts",
    "load_mission",
    "load_network",
    "load_reference",
    "load_starts",
    "open_run",
    "save_network",
    "save_reference",
    "save_starts",
]
