"""What guidance is given, where that is not just the states."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Function, names_in, unknown
from gcnet.core.modelling.errors import Bias, Noise, each_of, error_of
from gcnet.core.modelling.formula import expression_of
from gcnet.core.modelling.maths import vector
from gcnet.core.modelling.quantities import Quantity, amount
from gcnet.core.modelling.reader import RESERVED, checked_unit
from gcnet.core.modelling.values import Drift
from gcnet.core.symbolic.model import Variable
from gcnet.core.symbolic.symbols import Expression, uses
from gcnet.core.symbolic.varying import WHITE

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

FORM = 'Sensor(lambda s: norm(s.x, s.y), "m", noise="1 m")'


@dataclass(frozen=True)
class Sensor:
    """Gives guidance what the function `reads`, in `unit`, or without one the state of its own name.

    The size of each error is 1σ: a quantity, or a function that gives it in SI units.
    """

    reads: Function | None = None
    unit: str | None = None
    _: KW_ONLY
    noise: Quantity | Function | None = None
    bias: Quantity | Function | None = None
    drift: Drift | None = None


def _key_of(model: "DeclaredModel", name: str) -> list[str]:
    return next(names for key in model.reader.declared.sensors if name in (names := names_in(key)))


def _own_part(model: "DeclaredModel", function: Function, name: str, *, shared: bool = False) -> Expression:
    """What falls to one of the names of a key. One value may be `shared` by them all."""
    names, values = _key_of(model, name), vector(model.of_efforts(function))
    if len(values) != len(names) and not (shared and len(values) == 1):
        raise InputError(f"the function gives {len(values)} values. Give one for each of {', '.join(names)}.")
    return expression_of(values[names.index(name) % len(values)])


def _reading(model: "DeclaredModel", name: str, stated: Any) -> tuple[Variable, Expression]:
    if not (stated is ... or isinstance(stated, Sensor)):
        raise InputError(f"is not a sensor. Write ... for a state as it is, or one as in {FORM}.")
    if name in (*RESERVED, *model.arguments["u"]):
        raise InputError("has the name of a control, or of one of gcnet's own columns. Rename it.")
    state, unit = model.arguments["s"].get(name), model.state_units.get(name)
    if stated is ... or stated.reads is None:
        if state is None:
            raise unknown(name, "state", model.state_units)
        reading, own = state, unit if stated is ... or stated.unit is None else checked_unit(stated.unit)
    else:
        reading, own = _own_part(model, stated.reads, name), checked_unit(stated.unit)
    if state is not None and reading != state:
        raise InputError("has the name of a state, and reads something else. Rename it.")
    if reading in model.x and own != (unit := model.states[model.x.index(reading)].unit):
        raise InputError(f'reads a state in "{unit}", and has the unit "{own}". Make them the same.')
    if not uses([reading], [*model.x, *model.w, *model.p]):
        raise InputError("depends on no state, control or varying parameter, so it tells nothing. Remove it.")
    return Variable(name, own or ""), reading


def declare_sensors(model: "DeclaredModel") -> None:
    if model.reader.declared.sensors is None:
        return
    found = model.reader.table("sensors", lambda name, stated: _reading(model, name, stated)).values()
    model.reader.require(found, "sensors", "is empty. Declare at least one, or leave it out to give every state.")
    model.sense(*zip(*found, strict=True))
    upright = model.engine and model.engine.tilt and model.target and model.target.up is None
    model.reader.require(
        model.sees_position or not upright,
        "sensors",
        "must begin with the position, since the head keeps the Thrust's `tilt` from the local vertical.",
    )


def declare_sensor_errors(model: "DeclaredModel") -> None:
    def declare(name: str, stated: Any) -> None:
        if stated is ...:
            return
        if not isinstance(stated.drift, Drift | None):
            raise InputError('needs its `drift` with a correlation time, as in Drift("0.1 m", "60 s").')
        if stated.drift and amount(stated.drift.time, "s") < model.period:
            raise InputError(f"has a drift whose time is shorter than the period. Give {model.period:g} s or more.")
        (place,), drift = model.sensor_places(name), stated.drift
        for kind, size in (("bias", stated.bias), ("drift", drift and drift.size), ("noise", stated.noise)):
            if callable(size):
                unit = replace(drift, size=1.0) if drift and kind == "drift" else 1.0
                draw = error_of(f"{name} {kind} factor", f"{name} {kind}", unit, "")
                factor = model.parameter(draw._replace(time=WHITE) if kind == "noise" else draw)
                model.sensed[place] += factor * _own_part(model, size, name, shared=True)
            elif size is not None:
                names = _key_of(model, name)
                own = each_of(drift if kind == "drift" else size, len(names))[names.index(name)]
                (Noise if kind == "noise" else Bias)(name, own).declare(model)

    if model.reader.declared.sensors is not None:
        model.reader.table("sensors", declare)
