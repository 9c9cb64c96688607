"""The frozen network: the hand-over from the ground segment to export and simulation.

From a state in SI units to a command:

1. The offsets are ``float32((state − origin) · scale)``, subtracted and scaled in double precision. With a `track`, the
   origin moves with the time to go.
2. The feature blocks add their values to the offsets, and any `memory` adds its own.
3. The layers give the outputs.
4. The head's blocks turn those into the command.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.blocks import (
    NUMPY,
    Ball,
    Cone,
    Context,
    Direction,
    FeatureBlock,
    HeadBlock,
    Interval,
    Previous,
    Rate,
    Slew,
    Trim,
    Zoom,
    command_of,
    features_of,
    thrust_blocks,
)
from gcnet.core.network.envelope import Envelope
from gcnet.core.network.memory import Memory
from gcnet.core.network.monitors import Monitors
from gcnet.core.network.orbit_blocks import Elements, Primer
from gcnet.core.network.track import Track

MAX_INPUTS, MAX_COMMANDS = 33, 8  # 32 states and a time to go
LEAST_OUTPUT = 2.0**-50  # the flight code takes a smaller one for zero
THRUST_COMMANDS = ("direction x", "direction y", "direction z", "throttle")


@checked
@dataclass(frozen=True, eq=False)
class Layer:
    """``activation(weight @ x + bias)``."""

    weight: Floats
    bias: Floats
    activation: str = "linear"

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", np.ascontiguousarray(self.weight, dtype=np.float32))
        object.__setattr__(self, "bias", np.ascontiguousarray(self.bias, dtype=np.float32))


def layers_fault(layers: tuple[Layer, ...], inputs: int) -> str | None:
    """What is wrong with layers that are given `inputs` values, if anything."""
    for number, layer in enumerate(layers, 1):
        if layer.activation not in ACTIVATIONS:
            return f"layer {number} has the activation {layer.activation!r}, not one of {', '.join(ACTIVATIONS)}"
        if layer.bias.ndim != 1 or not layer.bias.size or layer.weight.shape != (len(layer.bias), inputs):
            return f"layer {number} has weights {layer.weight.shape} and biases {layer.bias.shape} for {inputs} inputs"
        if not (np.isfinite(layer.weight).all() and np.isfinite(layer.bias).all()):
            return f"layer {number} has a weight that is not finite"
        inputs = len(layer.bias)
    return None if layers else "it has no layers"


@checked
@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron with its input scaling, its features and its head.

    `inputs` names each input with its unit, as in ``"x [m]"``, and `controls` each command where they are not a thrust
    direction and a throttle. `frame` and `period` say what the network was made for, and `provenance` how: plain JSON
    values, with no date in them.
    """

    origin: Array
    scale: Array
    layers: tuple[Layer, ...]
    inputs: tuple[str, ...]
    frame: str
    period: float
    _: KW_ONLY
    head: tuple[HeadBlock, ...]
    envelope: Envelope | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    features: tuple[FeatureBlock, ...] = ()
    track: Track | None = None
    controls: tuple[str, ...] = ()
    memory: Memory | None = None

    @property
    def paper_form(self) -> tuple[float, float] | None:
        """The zoom and the trim of a network that has `thrust_blocks` alone, as the paper's trainer needs."""
        zoom = next((block.floor for block in self.features if isinstance(block, Zoom)), 0.0)
        trim = next((block.depth for block in self.head if isinstance(block, Trim)), 0.0)
        plain = thrust_blocks(sum(block.takes for block in self.head), zoom, trim)
        fits = plain == {"features": self.features, "head": self.head} and 6 <= len(self.origin) <= 8
        return (zoom, trim) if fits and not (self.track or self.memory) else None

    @property
    def orbit(self) -> Elements | None:
        """Of a network that steers to one. Its envelope is then of the `slow` offsets."""
        return next((block for block in self.features if isinstance(block, Elements)), None)

    @property
    def monitors(self) -> Monitors | None:
        return self.envelope.monitors if self.envelope else None

    def is_timed_for(self, period: float, latency: float) -> bool:
        """Whether any memory and monitors were made for these."""
        kept = [each for each in (self.memory, self.monitors) if each]
        return all(math.isclose(self.period, period) and each.delay == round(latency / period) for each in kept)

    def timing_fault(self, period: float, latency: float) -> str | None:
        if not self.memory or replace(self, envelope=None).is_timed_for(period, latency):
            return None
        made = f"a period of {self.period:g} s and a latency of {self.memory.delay * self.period:g} s"
        return f"its memory is for {made}, and not {period:g} s and {latency:g} s. Train a network for this mission"

    @property
    def feature_count(self) -> int:
        recalled = len(self.memory.scales) if self.memory else 0
        return len(self.origin) + sum(block.width for block in self.features) + recalled

    @property
    def commands(self) -> int:
        """How many values a command has: for a point mass, 3 for a direction alone and 4 with a throttle."""
        return sum(block.gives for block in self.head)

    @property
    def command_names(self) -> tuple[str, ...]:
        return self.controls or THRUST_COMMANDS[: self.commands]

    @property
    def bounds(self) -> Array:
        """The least and the greatest value of each command, one a row."""
        bounds: list[tuple[float, float]] = []
        for block in self.head:
            if isinstance(block, Interval):
                bounds.append((block.low, block.high))
            elif isinstance(block, Primer):
                bounds += [*[(-1.0, 1.0)] * 3, (block.low, 1.0)]
            elif block.gives:
                bounds += [(-block.radius, block.radius) if isinstance(block, Ball) else (-1.0, 1.0)] * block.gives
            elif isinstance(block, Rate):
                bounds[-1] = block.low, block.high
            elif not isinstance(block, Slew):
                bounds[-1] = min(bounds[-1][0], 0.0), max(bounds[-1][1], 0.0)
        return np.array(bounds)

    @property
    def idle(self) -> Array:
        """The command where there is no other: along +x or a cone's axis, with each value as near zero as it may be."""
        idle, first = np.clip(0.0, *self.bounds.T), self.head[0]
        if isinstance(first, Cone | Direction | Primer):
            idle[:3] = np.array(first.axis) / np.linalg.norm(first.axis) if isinstance(first, Cone) else (1, 0, 0)
        return np.asarray(idle)

    @property
    def remembers(self) -> bool:
        """Whether a command depends on the one before."""
        blocks = (*self.features, *self.head)
        return bool(self.memory) or any(isinstance(block, Previous | Slew | Rate) for block in blocks)

    @property
    def carried(self) -> tuple[str, ...]:
        """What one period hands to the next: the last command or, with a memory, the last few and then its rows."""
        ages = range(1, self.memory.delay + 2) if self.memory else [1]
        commands = (f"{name}, command -{age}" for age in ages for name in self.command_names)
        return (*commands, *(self.memory.names if self.memory else ()))

    @property
    def weight_count(self) -> int:
        return sum(layer.weight.size + layer.bias.size for layer in self.layers)

    @property
    def digest(self) -> str:
        """SHA-256 of everything that decides a command."""
        form = self.paper_form  # stands for its blocks, as in the digests that are stored
        digest = hashlib.sha256(np.concatenate([self.origin, self.scale, form or (0.0, 0.0)]).astype("<f8").data)
        for layer in self.layers:
            digest.update(f"{layer.activation} {layer.weight.shape}".encode())
            digest.update(layer.weight.astype("<f4").tobytes() + layer.bias.astype("<f4").tobytes())
        for block in () if form else (*self.features, *self.head):
            digest.update(type(block).__name__.encode() + np.hstack([0.0, *vars(block).values()]).astype("<f8").data)
        for part in vars(self.track).values() if self.track else ():
            digest.update(part.astype("<f8").tobytes())
        if memory := self.memory:
            digest.update(np.append(memory.scales, memory.delay).astype("<f8").tobytes())
            digest.update(memory.program.words.tobytes())
        return digest.hexdigest()

    def offsets(self, states: ArrayLike) -> Array:
        """The scaled inputs, for one state a row."""
        states = np.asarray(states, dtype=float)
        if states.shape[-1:] != np.shape(self.origin):
            raise InputError(
                f"The states have shape {states.shape}. Give one a row, each with the network's {len(self.origin)} "
                f"inputs: {', '.join(self.inputs)}."
            )
        offsets = states - self.origin
        if self.track:
            offsets[..., : self.track.values.shape[1]] -= self.track(states[..., -1])
        return offsets * self.scale

    def recalled(self, states: ArrayLike, previous: ArrayLike | None = None) -> ArrayLike | None:
        """What was `carried`, once any memory has seen these states."""
        if not (memory := self.memory):
            return previous
        states, size = np.asarray(states, float), len(self.carried)
        if previous is not None and np.shape(previous)[-1:] != (size,):
            raise InputError(f"`previous` has shape {np.shape(previous)}. Give the {size} values a row of `advance`.")
        carried = np.zeros((*self.offsets(states).shape[:-1], size)) + (0.0 if previous is None else np.array(previous))
        columns, first = np.moveaxis(carried, -1, 0), size - len(memory.names)
        acted, rows = list(columns[first - self.commands : first]), list(columns[first:].copy())
        for place, row in enumerate(memory.advanced(NUMPY, list(np.moveaxis(states, -1, 0)), acted, rows), first):
            carried[..., place] = row
        return carried

    def context(self, offsets: Array, previous: ArrayLike | None = None) -> Context:
        """What the blocks read, from rows of offsets and of what was `recalled`, which by default is zeros."""
        if previous is not None and (np.shape(previous) or (0,))[-1] < self.commands:
            raise InputError(f"`previous` has shape {np.shape(previous)}. Give {self.commands} commands a row.")
        size = max(MAX_COMMANDS, len(self.carried) if self.memory else 0)
        last = np.zeros((*offsets.shape[:-1], size), offsets.dtype) if previous is None else np.asarray(previous)
        columns = list(np.moveaxis(last, -1, 0))
        recalled = self.memory.features(columns[-len(self.memory.names) :]) if self.memory else []
        return Context(NUMPY, list(np.moveaxis(offsets, -1, 0)), columns, recalled=recalled)

    def first_inputs(self, given: Context) -> Array:
        """What the first layer is given, one state a row."""
        return np.stack(features_of(self.features, given), -1)

    def commands_for(self, given: Context, outputs: Array) -> Array:
        """The commands for the last layer's values. A zero direction gives a remembered command, or `idle`."""
        commands = np.stack(command_of(self.head, given, list(np.moveaxis(outputs, -1, 0))), -1)
        if isinstance(self.head[0], Direction):
            last = np.stack(given.previous[: self.commands], -1) if self.remembers else np.zeros(1)
            instead = np.where(last.any(axis=-1, keepdims=True), last, self.idle).astype(commands.dtype)
            commands = np.where(np.abs(outputs[..., :3]).max(axis=-1, keepdims=True) < LEAST_OUTPUT, instead, commands)
        return commands

    def outputs(self, states: ArrayLike, previous: ArrayLike | None = None) -> Array:
        """The last layer's values in double precision, for one state a row."""
        values = self.first_inputs(self.context(self.offsets(states), self.recalled(states, previous)))
        if fault := layers_fault(self.layers, values.shape[-1]):
            raise InputError(f"The network cannot be evaluated, because {fault}.")
        for layer in self.layers:
            values = ACTIVATIONS[layer.activation](values @ layer.weight.T.astype(float) + layer.bias)
        return values

    def __call__(self, states: ArrayLike, previous: ArrayLike | None = None) -> Array:
        """The commands in double precision, for one state a row. Without `previous` ones, each is a flight's first."""
        return self.commands_for(self.context(self.offsets(states), previous), self.outputs(states, previous))

    def advance(self, states: ArrayLike, previous: ArrayLike | None = None) -> Array:
        """One period of flights: what is `carried` to the next, as its `previous`. That begins with the command."""
        commands = self(states, previous)
        if not self.memory:
            return commands
        carried, first = np.asarray(self.recalled(states, previous)), -len(self.memory.names)
        return np.concatenate([commands, carried[..., : first - self.commands], carried[..., first:]], axis=-1)
