"""Storing a frozen network as safetensors."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.network.block_faults import blocks_fault
from gcnet.core.network.blocks import FeatureBlock, HeadBlock, thrust_blocks
from gcnet.core.network.definition import MAX_INPUTS, Layer, Network, layers_fault
from gcnet.core.network.envelope import Envelope
from gcnet.core.network.memory import Memory
from gcnet.core.network.monitors import Monitors
from gcnet.core.network.program import Program
from gcnet.core.network.track import Track
from gcnet.core.system.files import write_file

FORMAT_VERSION = 3
BLOCKS = {kind.__name__: kind for kind in (*get_args(FeatureBlock), *get_args(HeadBlock))}
TRACK = ("times", "values", "slopes")
PROGRAMS = ("program", "coarse")
REMEDY = "Restore it from a copy, or train it again."


def network_fault(network: Network) -> str | None:
    """What keeps `network` from giving commands, if anything."""
    inputs = len(network.inputs)
    if not 1 <= inputs <= MAX_INPUTS or np.shape(network.origin) != (inputs,) or np.shape(network.scale) != (inputs,):
        return f"it needs 1 to {MAX_INPUTS} inputs, each with a name, an origin and a scale"
    if not (np.isfinite(network.origin).all() and np.isfinite(network.scale).all() and np.all(network.scale)):
        return "an origin or a scale is not finite, or a scale is zero"
    if not 0 < network.period < np.inf:
        return "its period is not a positive time"
    if network.envelope and network.envelope.centres.shape[1] != inputs:
        return "its envelope is for another number of inputs"
    if network.track and (fault := network.track.fault(inputs)):
        return fault
    for part in (network.memory, network.monitors):
        if part and (fault := part.fault(inputs, network.commands)):
            return fault
    return layers_fault(network.layers, network.feature_count) or blocks_fault(network)


def _checksum(description: Mapping[str, Any], tensors: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {tensor.shape}".encode() + tensor.tobytes())
    return digest.hexdigest()


@checked
def save_network(network: Network, path: str | Path) -> None:
    """Write `network`; the same network always gives the same bytes."""
    if fault := network_fault(network):
        raise InputError(f"{path}: the network was not saved, because {fault}.")
    tensors: dict[str, NDArray[Any]] = {
        name: np.ascontiguousarray(getattr(network, name), float) for name in ("origin", "scale")
    }
    for index, layer in enumerate(network.layers):
        tensors |= {f"layer.{index}.weight": layer.weight, f"layer.{index}.bias": layer.bias}
    if network.envelope:
        tensors |= {"envelope.centres": network.envelope.centres, "envelope.factors": network.envelope.factors}
        if network.envelope.states is not None:
            tensors["envelope.states"] = np.ascontiguousarray(network.envelope.states, float)
    if network.track:
        tensors |= {f"track.{name}": np.ascontiguousarray(getattr(network.track, name), float) for name in TRACK}
    description = {
        "format_version": FORMAT_VERSION,
        "controls": network.controls,
        **{
            part: [[type(block).__name__, vars(block)] for block in getattr(network, part)]
            for part in ("features", "head")
        },
        "activations": [layer.activation for layer in network.layers],
        **{name: getattr(network, name) for name in ("inputs", "frame", "period", "provenance")},
    }
    if monitors := network.monitors:
        tensors |= {"monitors.program": monitors.program.words, "monitors.limits": monitors.limits.copy()}
        description["monitors"] = {name: getattr(monitors, name) for name in ("names", "grave", "delay")}
    if memory := network.memory:
        tensors |= {f"memory.{name}": getattr(memory, name).words for name in PROGRAMS}
        description["memory"] = {"names": memory.names, "scales": memory.scales.tolist(), "delay": memory.delay}
    try:
        description = json.loads(json.dumps(description))  # as a reader will see it
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: the network was not saved ({error}). Keep its provenance plain JSON.") from error
    description["sha256"] = _checksum(description, tensors)
    write_file(Path(path), save(tensors, {"gcnet": json.dumps(description, sort_keys=True)}))


def _block(kind: str, values: dict[str, Any]) -> Any:
    return BLOCKS[kind](**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})


def _network(description: dict[str, Any], tensors: Mapping[str, NDArray[Any]]) -> Network:
    layers = tuple(
        Layer(tensors[f"layer.{index}.weight"], tensors[f"layer.{index}.bias"], activation)
        for index, activation in enumerate(description["activations"])
    )
    plain = {name: description[name] for name in ("frame", "period", "provenance")}
    monitors = None
    if kept := description.get("monitors"):
        program = Program.of_words(tensors["monitors.program"])
        monitors = Monitors(tuple(kept["names"]), tensors["monitors.limits"], kept["grave"], kept["delay"], program)
    if "envelope.centres" in tensors:
        plain["envelope"] = Envelope(
            tensors["envelope.centres"], tensors["envelope.factors"], tensors.get("envelope.states"), monitors
        )
    if "track.times" in tensors:
        plain["track"] = Track(*(tensors[f"track.{name}"] for name in TRACK))
    if kept := description.get("memory"):
        programs = (Program.of_words(tensors[f"memory.{name}"]) for name in PROGRAMS)
        plain["memory"] = Memory(tuple(kept["names"]), np.array(kept["scales"], float), kept["delay"], *programs)
    for part in ("features", "head"):  # which version 1 lacks, as it does the controls
        plain[part] = tuple(_block(*block) for block in description.get(part, ()))
    if description["format_version"] < 3:  # an empty head meant a thrust's
        implied = thrust_blocks(len(layers[-1].bias), description["zoom"], description["trim"])
        plain |= {"features": implied["features"] + plain["features"], "head": plain["head"] or implied["head"]}
    plain["controls"] = tuple(description.get("controls", ()))
    return Network(tensors["origin"], tensors["scale"], layers, tuple(description["inputs"]), **plain)


@checked
def load_network(path: str | Path) -> Network:
    """Read a network that `save_network` wrote, and refuse one that was cut short or altered."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Name a network.safetensors of a run.")
    try:
        with safe_open(path, "np") as file:
            text = (file.metadata() or {}).get("gcnet")
            if text is None:
                raise InputError(f"{path}: these tensors are not a gcnet network. Bring your own network as ONNX.")
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        description = dict(json.loads(text))
        if (version := description["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}, and this gcnet reads up to {FORMAT_VERSION}. Upgrade gcnet."
            )
        if description.pop("sha256", None) != _checksum(description, tensors):
            raise InputError(f"{path}: was altered after it was written, as its checksum shows. {REMEDY}")
        network = _network(description, tensors)
        fault = network_fault(network)
    except InputError:
        raise
    except (SafetensorError, OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is cut short, damaged or not a network ({error}). {REMEDY}") from error
    if fault:
        raise InputError(f"{path}: cannot be used, because {fault}. {REMEDY}")
    return network
