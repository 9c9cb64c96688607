"""A network's exported forms, each checked against it before anyone may write it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.network.definition import Network
from gcnet.core.network.file import network_fault
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.orbit_cutoff import orbit_mismatch
from gcnet.core.system.files import write_file
from gcnet.export.agreement import check_agreement, probe_states, tolerance
from gcnet.export.c.host import evaluate_image
from gcnet.export.c.writer import header_text
from gcnet.export.image.guidance_constants import GuidanceConstants, guidance_constants_of
from gcnet.export.image.packing import pack_network, work_width
from gcnet.export.onnx.writer import onnx_model
from gcnet.export.perceptron import size_fault
from gcnet.onboard.image import parse_header
from gcnet.sim.controllers.compiled import CompiledNetwork
from gcnet.sim.controllers.onnx_network import OnnxNetwork

FIRST_COMMANDS = 64
LONGEST_PAST = 24  # periods flown before a probe of a memory


def _mission_fault(network: Network, model: SymbolicModel) -> str | None:
    pairs = (
        ("inputs", tuple(network.inputs), model.input_names),
        ("commands", network.commands, len(model.controls)),
        ("controls", network.controls or model.control_names, model.control_names or network.command_names),
        ("frame", network.frame, model.frame),
    )
    for what, found, needed in pairs:
        if found and found != needed:
            return f"it has {what} {found!r}, where the mission {model.name!r} has {needed!r}"
    return orbit_mismatch(network, model) or network.timing_fault(model.period, model.latency)


def _past(network: Network, states: Array) -> Floats:
    """What each of these states might have had carried to it."""
    carried = network.advance(states[::-1])
    for _ in range(LONGEST_PAST * bool(network.memory)):
        carried = network.advance(states + 1e-3 * (np.roll(states, 1, axis=0) - states), carried)
    carried[:FIRST_COMMANDS] = 0.0
    return carried.astype(np.float32)


class Forms:
    """The forms of one network, made when first asked for. With a mission, the C holds guidance too.

    Each is checked on `states`. A network that remembers is given what `previous` periods carried to them.
    """

    def __init__(self, network: Network, mission: AnyMission | None = None) -> None:
        self.model = model = model_of(mission) if mission else None
        self.labels = model.labels.label if model else ""
        if fault := network_fault(network) or size_fault(network.layers) or (model and _mission_fault(network, model)):
            raise InputError(f"The network cannot be exported, because {fault}.")
        if model and network.envelope and not network.is_timed_for(model.period, model.latency):
            network = replace(network, envelope=replace(network.envelope, monitors=None))  # as the sheet then says
        if model:  # the header and the metadata state the period that the cut-off counts in
            network = replace(network, period=model.period, controls=model.control_names)
        self.network, self.states = network, probe_states(network)
        self.previous = _past(network, self.states) if network.remembers else None

    @cached_property
    def guidance(self) -> GuidanceConstants | None:
        return guidance_constants_of(self.network, self.model) if self.model else None

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        allowed = tolerance(self.network, self.states, previous=self.previous)
        return self.network.advance(self.states, self.previous), allowed

    @cached_property
    def onnx(self) -> bytes:
        model = onnx_model(self.network)
        check_agreement("the ONNX model", OnnxNetwork(model).advance(self.states, self.previous), *self._expected)
        return model

    @cached_property
    def evaluate(self) -> Callable[..., Floats]:
        """The flight code, as `Network.advance`."""
        image = pack_network(self.network, None, self.states[:0], np.zeros((0, 0), np.float32))
        return partial(evaluate_image, image, width=work_width(self.network.layers), carried=len(self.network.carried))

    @cached_property
    def _advanced(self) -> Floats:
        carried = self.evaluate(self.states, previous=self.previous)
        check_agreement("the C code", carried, *self._expected)
        return carried

    @property
    def commands(self) -> Floats:
        """What the flight code gives for `states`. The first FIRST_COMMANDS are each a flight's first."""
        return self._advanced[:, : self.network.commands]

    @property
    def c_error(self) -> float:
        """The largest error of `commands` against double precision."""
        return float(np.abs(self.commands - self._expected[0][:, : self.network.commands]).max())

    @cached_property
    def image(self) -> bytes:
        """Its known answers are a flight's first two commands. Each exercises every weight."""
        states = self.states[:2]
        if self.network.memory:  # which must not see a leap
            states = np.array([states[0], states[0] + 1e-3 * (states[1] - states[0])])
        first, commands = self._advanced[:1].copy(), self.network.commands
        if memory := self.network.memory:  # the self-test keeps no queue
            first[:, : -len(memory.names)] = np.tile(first[:, :commands], memory.delay + 1)
        answers = np.vstack([first, self.evaluate(states[1:], previous=first)])
        return pack_network(self.network, self.guidance, states, answers[:, :commands])

    def header(self, name: str, *, separate_weights: bool = False) -> str:
        """NAME.h, whose text is compiled and run before it is given out."""
        text = partial(header_text, self.network, name, self.image, guidance=self.model is not None, labels=self.labels)
        whole = text()
        compiled = CompiledNetwork(parse_header(whole, name)).advance(self.states, self.previous)
        check_agreement("the C header", compiled, self._advanced.astype(float), np.zeros(1))
        return text(separate_weights=True) if separate_weights else whole


@checked
def to_onnx(network: Network, path: str | Path) -> Path:
    """Write `network` as ONNX, once onnxruntime agrees with it."""
    write_file(Path(path), Forms(network).onnx)
    return Path(path)


@checked
def to_c(network: Network, path: str | Path, *, mission: AnyMission | None = None) -> Path:
    """Write `network` as one C header, named after the file, once the compiled code agrees with it.

    The header provides NAME_eval and, with a `mission`, guidance with that mission's cut-off.
    """
    write_file(Path(path), Forms(network, mission).header(Path(path).stem))
    return Path(path)


@checked
def to_image(network: Network, mission: AnyMission) -> bytes:
    """The image to upload into running guidance: weights, scaling, envelope, cut-off and known answers."""
    return Forms(network, mission).image
