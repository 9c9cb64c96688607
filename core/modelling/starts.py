"""A model's starts: as formulas of random draws, and tried for what no flight could begin with."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Draws
from gcnet.core.modelling.reader import Reader, for_each_state
from gcnet.core.modelling.values import Drift, Fault, parameter_of
from gcnet.core.symbolic.symbols import Expression, uses

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

REMEDIES = {
    "is not a number": "Look for a division by zero, or the root or logarithm of a negative number.",
    "already holds": "Write the comparison that is true at the end, as in `s.z <= 0`, or move the starts.",
    "is already broken": "Loosen the limit, or narrow the starts.",
}


def start_of(reader: Reader, states: Mapping[str, str]) -> tuple[list[Expression], list[Expression]]:
    """One start, and the standard normal values that it is a formula of."""
    draws, stated = Draws(), reader.declared.starts

    def one(name: str, value: object) -> Any:
        if isinstance(value, Drift | Fault):
            raise InputError("varies in flight, which a start cannot. Give a quantity, a Between or a Normal.")
        _, _, middle, spread, _, uniform, *_ = parameter_of(name, value, states[name])
        if uniform:
            return draws.uniform(middle - spread, middle + spread)
        return draws.normal(middle, spread) if spread else middle

    with reader.blaming("starts"):
        if not callable(stated):
            start = for_each_state(reader.table("starts", one, among=("state", states)), states)
        elif (start := for_each_state(stated(draws), states)) != for_each_state(stated(Draws()), states):
            raise InputError("gives another result each time. Take all chance from its argument: draw.uniform().")
    return start, draws.symbols or [hy.expression("draw")]


def sound_starts(model: "DeclaredModel", starts: Array) -> Array:
    """Those where every formula is a number and no flight has ended or failed. Too many others are refused."""
    sound = np.ones(len(starts), bool)

    def refuse(faulty: Any, allowed: float, argument: str, key: str, fault: str) -> None:
        if (share := faulty[1:].mean()) > allowed:
            values = zip(model.state_units, starts[1 + faulty[1:].argmax()], strict=False)
            example = ", ".join(f"{name} = {value:.4g}" for name, value in values)
            where = f"at {share:.1%} of the starts, such as {example}"
            model.reader.require(False, argument, f"{fault} {where}. {REMEDIES[fault]}", key)
        sound[faulty] = False

    refuse(~np.isfinite(starts).all(axis=1), 0.0, "starts", "", "is not a number")
    limits = [each for each in model.constraints if each.judged]
    formulas = [
        *(("rates", name, rate) for name, rate in zip(model.state_units, model.rates, strict=False)),
        *(("along" if each.along else "at_end", each.name, each.where_it_holds(each.beyond, 0.0)) for each in limits),
        *(("sensors", sensor.name, value) for sensor, value in zip(model.sensors, model.sensed, strict=True)),
        ("cost", "", model.cost_rate),
        *(("baseline", "", command) for command in model.baseline or ()),
        ("ending" if model.reader.declared.ending else "ends_when", "", model.clearance),
    ]
    results = model.function_of([formula for *_, formula in formulas])(starts).T
    for (argument, key, formula), values in zip(formulas, results, strict=True):
        refuse(~np.isfinite(values), 0.0, argument, key, "is not a number")
        if argument in ("ending", "ends_when"):
            refuse(values <= 0.0, 1.0 - model.probability, argument, key, "already holds")
        if argument == "along" and not uses([formula], [*model.u, *model.previous]):
            refuse(values > 1e-12, 1.0 - model.probability, argument, key, "is already broken")
    return np.asarray(starts[sound])
