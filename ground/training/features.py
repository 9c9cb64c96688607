"""Features that a model's own formulas suggest, where the distance to a target does not tell guidance what to do.

They are what an engineer would show a pilot: each measurement beside its design value, the signed errors inside the
cost, how far each limit and the ending are, and angles as directions. Examples set their scales, and leave out those
that the network's other inputs already tell it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import Derived
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.decomposition import arguments_of
from gcnet.core.symbolic.derived import derived_block
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.sensing import aimed_inputs, design_state
from gcnet.core.symbolic.symbols import Expression, length, substituted, symbols, uses

EXAMPLES, MOST = 4096, 24
SHARPNESS = 30.0  # an error is shown once over its whole range, and once magnified so much about zero
FAINT, FAINT_SIGMAS = 0.2, 10.0  # a measurement is not compared below this share of its usual size, or near its errors
NOVELTY = 0.05  # of a feature's spread: the least that no linear function of the others may explain
ACCURACY = 0.01  # of its spread, in the flight code's own arithmetic


class _Quantity(NamedTuple):
    value: Expression
    sharp: bool = False  # whether it matters most near zero


def _of_the_state(model: SymbolicModel) -> Iterator[_Quantity]:
    limits = [each for each in model.constraints if not each.kept]
    ends = [model.final_cost, model.cost_rate, *(each.value for each in limits if not each.along)]
    yield from (_Quantity(error, sharp=True) for error in arguments_of(ends, model.symbols, "abs"))
    if model.finish is Finish.EVENT:
        slopes = hy.diff_tensors([model.clearance], model.x, diff_order=1).gradient
        closing = hy.sum([slope * rate for slope, rate in zip(slopes, model.rates, strict=True)])
        yield from (_Quantity(model.clearance), _Quantity(closing, sharp=True))
    yield from (_Quantity(each.beyond) for each in limits)
    for angle in arguments_of(model.rates, model.symbols, "sin", "cos"):
        yield from (_Quantity(hy.sin(angle)), _Quantity(hy.cos(angle)))
    yield from map(_Quantity, model.baseline or ())


def _quantities(model: SymbolicModel, inputs: list[Expression], examples: Array) -> Iterator[_Quantity]:
    """As formulas of the inputs. What needs a hidden state or a command is left out."""
    state = design_state(model, inputs)
    known = {x: value for x, value in zip(model.x, state, strict=True) if not isinstance(value, float)}
    known |= dict(zip([*model.p, *model.site], [*model.nominal_parameters.tolist(), 0.0, 0.0, 0.0], strict=True))

    def seen(formula: Expression) -> Expression | None:
        (formula,) = substituted([formula], list(known), list(known.values()))
        return None if uses([formula], model.symbols) else formula

    aims, errors = aimed_inputs(model).tolist(), np.hypot(model.noise, model.bias)
    for place, (sensor, reading, given) in enumerate(zip(model.sensors, model.readings, inputs, strict=False)):
        if place in model.sensor_of.values():
            continue
        if (design := seen(reading)) is not None:
            faint = float(np.hypot(FAINT * np.sqrt(np.mean(examples[:, place] ** 2)), FAINT_SIGMAS * errors[place]))
            yield _Quantity((given - design) / length([design, faint]))
        yield _Quantity(given - float(np.nan_to_num(aims[place])), sharp=True)
        yield from (_Quantity(turn(given)) for turn in (hy.sin, hy.cos) if sensor.unit == "rad")
    for value, sharp in _of_the_state(model):
        if (formula := seen(value)) is not None:
            yield _Quantity(formula, sharp)


def _compressed(z: Expression) -> Expression:
    return z / hy.sqrt(hy.sqrt(1.0 + z * z))


def suggested_features(model: SymbolicModel, network: Network, examples: Array) -> tuple[Derived, ...]:
    """To follow the network's own, for flights that pass through rows of `examples`."""
    examples, inputs = examples[:EXAMPLES], symbols("input", len(model.inputs))
    columns, offsets = np.ascontiguousarray(examples.T), network.offsets(examples)

    def values(formula: Expression) -> Array:
        return np.asarray(hy.cfunc([formula], inputs, opt_level=0, batch_size=1)(columns)[0])

    told = np.column_stack([np.ones(len(examples)), network.first_inputs(network.context(offsets))])
    chosen = list[Expression]()
    blocks: tuple[Derived, ...] = ()
    for value, sharp in _quantities(model, inputs, examples):
        if len(chosen) >= MOST or not 0.0 < (size := float(np.quantile(np.abs(raw := values(value)), 0.9))) < np.inf:
            continue
        for gain in (1.0, SHARPNESS)[: 1 + sharp]:
            found = values(feature := _compressed(value * (gain / size)))
            if not (np.isfinite(found).all() and _is_new(told, found, raw if gain == 1.0 else found)):
                continue
            centre, spread = float(found.mean()), 2.0 * float(found.std())
            block = derived_block(network, [*chosen, feature := (feature - centre) * (1.0 / spread)], inputs, examples)
            if block and _is_accurate(block, offsets, (found - centre) / spread):
                told, chosen, blocks = np.column_stack([told, found]), [*chosen, feature], (block,)
    return blocks


def _is_new(told: Array, *forms: Array) -> bool:
    """A quantity that is only another input over again gains nothing by its compression."""
    left = (form - told @ np.linalg.lstsq(told, form, rcond=1e-9)[0] for form in forms)
    return all(
        rest.std() > NOVELTY * form.std() + 1e-9 * np.abs(form).max() for rest, form in zip(left, forms, strict=True)
    )


def _is_accurate(block: Derived, offsets: Array, exact: Array) -> bool:
    with np.errstate(all="ignore"):
        found = block.program(offsets.T, lambda values: values.astype(np.float32).astype(float))
    return bool(np.isfinite(found).all() and np.quantile(np.abs(found[-1] - exact), 0.99) < ACCURACY)
