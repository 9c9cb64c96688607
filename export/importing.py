"""Users' own networks: as plain C that keeps their meaning, or as the guidance network of a mission."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.fields import check_name
from gcnet.core.network.activations import sigmoid
from gcnet.core.network.blocks import Interval, thrust_blocks
from gcnet.core.network.definition import Layer, Network, layers_fault
from gcnet.core.symbolic.controls import Control
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import aimed_inputs, first_inputs
from gcnet.export.agreement import MARGIN, ROUNDING, check_agreement, probe_states, tolerance
from gcnet.export.c.host import evaluate_perceptron
from gcnet.export.c.writer import header_text, symbol_of
from gcnet.export.delivery import PERCEPTRON_BYTES, Delivery, budget_of, write_delivery
from gcnet.export.image.packing import pack_perceptron
from gcnet.export.installing import COPY_KEY
from gcnet.export.onnx.reader import UserModel, read_onnx
from gcnet.export.onnx.tracing import Joined, Signal, Unit, UnsupportedError, stacked
from gcnet.export.perceptron import Perceptron, size_fault

LARGEST_OFFSET = 100.0  # a start further from the origin than this, in scaled inputs, shows that they are not scaled
COARSEST_INPUT = 1e-3  # the most that rounding a float64 input to float may change its scaled value


def _perceptron(model: UserModel, signal: Signal) -> Perceptron:
    try:
        perceptron = signal.perceptron()
    except UnsupportedError as error:
        raise InputError(f"{model.path}: cannot be used, because {error}.") from error
    fault = layers_fault(perceptron.layers, len(signal.origin)) or size_fault(perceptron.layers)
    if not (np.isfinite(signal.origin).all() and np.isfinite(signal.scale).all()):
        fault = "its input scaling is not finite, as when a standard deviation is zero"
    if fault:
        raise InputError(f"{model.path}: cannot be used, because {fault}.")
    return perceptron


def _input_rounding(model: Network | Perceptron, inputs: Array) -> Array:
    """What a float32 input scaling, in whichever order it is written, can add to the scaled inputs."""
    return ROUNDING * (np.abs(inputs) + np.abs(model.origin)) * np.abs(model.scale)


def _marked_copy(model: UserModel) -> bytes:
    """The model with a mark, by which a later export knows that it may replace the file."""
    copy = onnx.load_from_string(model.content)
    if all(entry.key != COPY_KEY for entry in copy.metadata_props):
        copy.metadata_props.add(key=COPY_KEY, value="gcnet")
    content: bytes = copy.SerializeToString()
    return content


@checked
def convert(
    path: str | Path, folder: str | Path, *, name: str | None = None, output: str | None = None, force: bool = False
) -> Delivery:
    """Write a user's ONNX perceptron as NAME.h, with a self-contained NAME.onnx, once the two agree.

    `output` names one of several outputs. Files that gcnet did not write are replaced only with `force`.
    """
    name = Path(path).stem if name is None else name
    check_name(name)
    model = read_onnx(path, output)
    if not isinstance(model.output, Signal):
        raise InputError(
            f"{path}: ends in a unit vector, or joins branches with different activations, which only a guidance "
            "network may. Name its mission (--mission)."
        )
    perceptron = _perceptron(model, model.output)
    rounding = ROUNDING * np.abs(perceptron.origin * perceptron.scale)
    if model.input_type is np.float64 and rounding.max() > COARSEST_INPUT:
        raise InputError(
            f"{path}: its float64 input {rounding.argmax()} varies too little about its mean for the C code's float. "
            "Subtract the mean outside the model, or export it with --mission, which takes doubles."
        )
    image = pack_perceptron(perceptron)
    header = header_text(perceptron, name, image)

    inputs = probe_states(perceptron).astype(np.float32)
    exact = inputs.astype(float)
    outputs = evaluate_perceptron(header, symbol_of(name), inputs, len(perceptron.layers[-1].bias))
    allowed = tolerance(perceptron, exact, _input_rounding(perceptron, exact))
    check_agreement("the C code", outputs, model(exact), 2 * allowed)  # both round

    contents: dict[str, bytes | str] = {f"{name}.h": header}
    if Path(folder, f"{name}.onnx").resolve() != Path(path).resolve():
        contents[f"{name}.onnx"] = _marked_copy(model)
    return write_delivery(Path(folder), name, contents, budget_of(perceptron.layers, image, PERCEPTRON_BYTES), force)


def _command_signal(model: UserModel, commands: int, logit: bool) -> Signal:
    """The direction and, where there is a throttle, its logit, as one signal."""
    parts = model.output.parts if isinstance(model.output, Joined) else (model.output,)
    signals = [part.signal if isinstance(part, Unit) else part for part in parts]
    widths = [signal.width for signal in signals]
    if sum(widths) != commands:
        raise InputError(f"{model.path}: has {sum(widths)} outputs, and the mission takes {commands} commands.")
    if widths == [3] or (widths == [4] and logit and isinstance(parts[0], Signal)):
        return signals[0]
    direction, throttle = signals[0], signals[-1]
    is_sigmoid = throttle.is_closed and throttle.layers and throttle.layers[-1].activation == "sigmoid"
    if widths == [3, 1] and is_sigmoid and (signal := stacked([direction, throttle.opened()])):
        return signal
    raise InputError(
        f"{model.path}: its output must be a direction joined to the Sigmoid of a throttle, both linear in one hidden "
        "layer. If its fourth output is the throttle's logit, say so (--logit)."
    )


def _centred(perceptron: Perceptron, model: SymbolicModel) -> Perceptron:
    """The same function of scaled offsets from the target, if the user's own inputs are not of that size."""
    start, aimed = first_inputs(model), aimed_inputs(model)
    if np.abs((start - perceptron.origin) * perceptron.scale).max() <= LARGEST_OFFSET:
        return perceptron
    origin = np.where(np.isnan(aimed), start, aimed)
    sizes, units = np.abs(np.where(start == origin, start, start - origin)), np.array([x.unit for x in model.inputs])
    unit = np.array([sizes[units == own].max() or 1.0 for own in units])
    first, *rest = perceptron.layers
    weight = first.weight * perceptron.scale
    bias = first.bias + weight @ (origin - perceptron.origin)
    centred = Layer((weight * unit).astype(np.float32), bias.astype(np.float32), first.activation)
    return Perceptron(origin, 1 / unit, (centred, *rest))


def _thrust(given: UserModel, outputs: Array) -> Array:
    """The commands that an engine's outputs stand for."""
    length = np.linalg.norm(outputs[:, :3], axis=1, keepdims=True)
    throttle = outputs[:, 3:] if isinstance(given.output, Joined) else sigmoid(outputs[:, 3:])
    commands = np.hstack([outputs[:, :3] / np.where(length > 0, length, 1.0), throttle])
    return np.where(length > 0, commands, np.eye(outputs.shape[1])[0])  # or else +x, with the engine off


def _logits(given: UserModel, controls: Sequence[Control], logit: bool) -> tuple[Signal, tuple[Interval, ...]]:
    """A logit for each control, and the interval that its sigmoid is stretched over."""
    signal = given.output
    if not isinstance(signal, Signal) or signal.width != len(controls):
        raise InputError(f"{given.path}: needs one output for each of {', '.join(c.name for c in controls)}.")
    least, most = np.array([(control.low, control.high) for control in controls]).T
    if logit:
        return signal, tuple(map(Interval, least.tolist(), most.tolist()))
    squash = signal.layers[-1].activation if signal.layers else None
    if squash not in ("tanh", "sigmoid") or signal.weight.ndim != 1:
        raise InputError(
            f"{given.path}: must end in a Tanh or a Sigmoid, and then any scaling, so that each control stays within "
            "its limits. If its outputs are logits, say so (--logit)."
        )
    ends = signal.bias + np.outer([-1.0 if squash == "tanh" else 0.0, 1.0], signal.weight)
    room = 4 * ROUNDING * (np.abs(least) + np.abs(most))
    for control, (low, high), spare in zip(controls, np.sort(ends.T), room, strict=True):
        if not control.low - spare <= low <= high <= control.high + spare:
            raise InputError(
                f"{given.path}: gives {control.name} from {low:g} to {high:g}, and the model allows "
                f"{control.low:g} to {control.high:g} {control.unit}. Scale its outputs to those SI values."
            )
    logits = signal.opened().times(np.sign(signal.weight) * (2.0 if squash == "tanh" else 1.0))
    return logits, tuple(map(Interval, *np.clip(np.sort(ends, axis=0), least, most).tolist()))


@checked
def import_network(path: str | Path, mission: AnyMission, *, logit: bool = False, output: str | None = None) -> Network:
    """A user's ONNX perceptron as a network of `mission`, to fly, refine or export.

    Its input is the state in SI units in the mission's frame. For an engine, its output is the thrust direction, of
    any length, and then any throttle: the result of a Sigmoid or, with `logit`, what a sigmoid is still to be applied
    to. For other controls, it is their values: each a scaled Tanh or Sigmoid or, with `logit`, a logit.
    `output` names one of several outputs.
    """
    given, model = read_onnx(path, output), model_of(mission)
    if sum(given.widths) != len(model.inputs):
        raise InputError(
            f"{path}: has {sum(given.widths)} inputs, and the mission gives {', '.join(model.input_names)}."
        )
    head: tuple[Interval, ...] = ()
    if model.engine and len(model.control_sets) > 1:
        raise InputError(f"{path}: cannot be imported for a Thrust beside other controls. Train it with `gcnet run`.")
    if model.engine:
        own = _perceptron(given, _command_signal(given, len(model.controls), logit))
        centred = _centred(own, model)
    else:
        logits, head = _logits(given, model.controls, logit)
        own = centred = _perceptron(given, logits)
    as_written, network = (
        Network(
            p.origin,
            p.scale,
            p.layers,
            model.input_names,
            model.frame,
            model.period,
            head=head or thrust_blocks(len(model.controls))["head"],
            controls=model.control_names,
        )
        for p in (own, centred)
    )

    states = probe_states(network).astype(given.input_type).astype(float)
    expected = given(states)
    allowed = tolerance(as_written, states, _input_rounding(own, states)) + tolerance(network, states)
    if head:
        low, high = np.array([(interval.low, interval.high) for interval in head]).T
        expected = low + (high - low) * sigmoid(expected) if logit else expected
        allowed += MARGIN * ROUNDING * (np.abs(low) + np.abs(high))  # of the user's own scaling
    else:
        expected = _thrust(given, expected)
    check_agreement("the imported network", network(states), expected, allowed)
    provenance = {"imported": {"file": given.path.name, "sha256": hashlib.sha256(given.content).hexdigest()}}
    return replace(network, provenance=provenance)
