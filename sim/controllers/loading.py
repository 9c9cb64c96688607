"""From what a user names as flight code to a controller."""

import hashlib
from pathlib import Path

from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.onboard.image import read_header
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.controllers.interface import Controller
from gcnet.sim.controllers.onnx_network import OnnxNetwork
from gcnet.sim.controllers.opened import Opened

Code = str | Path | Controller
"""The path of an exported ``.h`` or ``.onnx`` file, or a controller."""


def _is_header(code: str | Path) -> bool:
    if Path(code).suffix.lower() not in (".h", ".onnx"):
        raise InputError(f"{code} cannot be flown. Give an exported .h or .onnx file, as `export.to_c` writes.")
    return Path(code).suffix.lower() == ".h"


def _check_sizes(path: str | Path, inputs: int, commands: int, mission: AnyMission) -> None:
    model = model_of(mission)
    if (inputs, commands) != (len(model.inputs), len(model.controls)):
        raise InputError(
            f"{path}: maps {inputs} inputs to {commands} commands, and mission {mission.name!r} has "
            f"{len(model.inputs)} and {len(model.controls)}. Fly code that was exported for this mission."
        )


def has_guidance(code: Code) -> bool:
    """Whether `code` is a header that holds guidance, with its cut-off, beside the bare network."""
    return not isinstance(code, Controller) and _is_header(code) and read_header(code).guidance


def image_digest(code: Code) -> str | None:
    """SHA-256 of a header's image, which holds the weights and all of guidance's constants."""
    return None if isinstance(code, Controller) else hashlib.sha256(read_header(code).image).hexdigest()


def network_of(code: Code, mission: AnyMission) -> Controller:
    """The bare network of a file, which never cuts off. A controller stays as it is."""
    if isinstance(code, Controller):
        return code
    network = CompiledNetwork(read_header(code)) if _is_header(code) else OnnxNetwork(code)
    sizes = network.header if isinstance(network, CompiledNetwork) else network
    _check_sizes(code, sizes.states, sizes.commands, mission)
    return Opened(network, mission) if model_of(mission).actuators.opening else network


def guidance_of(code: Code, mission: AnyMission) -> Controller:
    """The full guidance of a header. A controller stays as it is."""
    if isinstance(code, Controller):
        return code
    if not has_guidance(code):
        raise InputError(
            f"{code}: holds a bare network, which never cuts off. Give the header that `gcnet export RUN` or "
            "`export.to_c(network, path, mission=mission)` writes."
        )
    header = read_header(code)
    _check_sizes(code, header.states, header.commands, mission)
    return CompiledGuidance(header)
