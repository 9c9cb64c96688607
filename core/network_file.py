"""Storing a frozen network as safetensors."""

import json
from pathlib import Path

from safetensors import safe_open
from safetensors.numpy import save

from gcnet.core.files import write_file
from gcnet.core.network import Layer, Network

FORMAT_VERSION = 1


def save_network(network: Network, path: str | Path) -> None:
    """Write `network`; the same network always gives the same bytes."""
    tensors = {"origin": network.origin, "scale": network.scale}
    for index, layer in enumerate(network.layers):
        tensors |= {f"layer.{index}.weight": layer.weight, f"layer.{index}.bias": layer.bias}
    description = {
        "format_version": FORMAT_VERSION,
        "activations": [layer.activation for layer in network.layers],
        **{name: getattr(network, name) for name in ("inputs", "frame", "period", "zoom", "trim", "provenance")},
    }
    write_file(Path(path), save(tensors, {"gcnet": json.dumps(description, sort_keys=True)}))


def load_network(path: str | Path) -> Network:
    """Read a network that `save_network` wrote."""
    with safe_open(path, "np") as file:
        description = json.loads(file.metadata()["gcnet"])
        tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    layers = tuple(
        Layer(tensors[f"layer.{index}.weight"], tensors[f"layer.{index}.bias"], activation)
        for index, activation in enumerate(description["activations"])
    )
    plain = {name: description[name] for name in ("frame", "period", "zoom", "trim", "provenance")}
    return Network(tensors["origin"], tensors["scale"], layers, tuple(description["inputs"]), **plain)
