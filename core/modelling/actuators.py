"""What a model says of its actuators beside their bounds: lags, a first attitude, pulses and forbidden bands."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import names_in, unknown
from gcnet.core.modelling.controls import Thrust
from gcnet.core.modelling.quantities import amount, three
from gcnet.core.modelling.values import Between, Drift, Fault, parameter_of
from gcnet.core.symbolic.actuators import Actuators, Band
from gcnet.core.symbolic.symbols import Expression, length, substituted, symbols

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

QUICKEST = 0.05  # of its nominal value: the least to which a lag is drawn
ABOVE_THE_FLOOR = 1.0 + 1e-6  # as the head keeps the throttle


def _lag(model: "DeclaredModel", name: str, stated: object) -> Expression | None:
    if isinstance(stated, Drift | Fault):
        raise InputError('needs a time constant that lasts the flight, as in "0.3 s" or Normal("0.3 s", "15 %").')
    lag = parameter_of(name, stated, "s")
    if min(lag.nominal, lag.nominal + lag.shift - lag.spread) < 0.0:
        raise InputError(f"has a {name.replace('_', ' ')} that may be negative. Check its sign and its spread.")
    model.lag = max(model.lag, lag.nominal)
    if lag.spread or lag.shift:
        return model.parameter(lag._replace(least=QUICKEST * min(lag.nominal, lag.nominal + lag.shift)))
    return hy.expression(lag.nominal) if lag.nominal else None


def _lags(model: "DeclaredModel", stated: object) -> list[Expression | None]:
    if not isinstance(stated, Mapping):
        return [_lag(model, "lag", stated)] * len(model.w)
    lags: list[Expression | None] = [None] * len(model.w)
    for name, own in ((name, own) for key, own in stated.items() for name in names_in(str(key))):
        if name not in model.efforts_of:
            raise unknown(name, "control", model.efforts_of)
        lags[model.efforts_of[name]] = [_lag(model, f"{name}_lag", own)] * len(model.w[model.efforts_of[name]])
    return lags


def _turning(model: "DeclaredModel", thrust: Thrust, plain: Actuators) -> Actuators:
    assert model.engine
    attitude, throttle = (_lag(model, name, getattr(thrust, name)) for name in ("attitude_lag", "throttle_lag"))
    if attitude is None and throttle is None:
        return plain
    if plain.lags[0] is not None:
        raise InputError("has a Thrust with lags of its own, and `lag` delays it too. Keep one of them.")
    axis, size, throttles = plain.channels[:3], plain.channels[3], model.engine.throttles
    given = substituted(model.effort[:4], model.u[: 3 + throttles], [*axis, size][: 3 + throttles])
    return replace(
        plain,
        names=[*(f"axis {letter}" for letter in "xyz"), "throttle", *plain.names[4:]],
        asked=[*model.u[:3], model.u[3] if throttles else hy.expression(1.0), *plain.asked[4:]],
        lags=[*[attitude] * 3, throttle, *plain.lags[4:]],
        given=[*(value if throttles else size * value for value in given), *plain.given[4:]],
        turns=True,
    )


def _opening(model: "DeclaredModel", attitude: Any) -> list[Expression]:
    assert model.engine
    if isinstance(attitude, str):
        if attitude != "retrograde" or len(model.places_of("velocity")) != 3:
            raise InputError('needs a Thrust\'s `attitude` as a vector, or as "retrograde" with three velocities.')
        model.sensor_places("velocity")
        axis = [-value for value in model.motion.of("velocity", model.x)]
    elif not any(axis := three(attitude, "").tolist()):
        raise InputError("has an `attitude` of no length. Give the direction of the thrust, as in [0, 0, 1].")
    floor = [model.engine.floor * ABOVE_THE_FLOOR] * model.engine.throttles
    command = [*(value / length(axis) for value in axis), *floor]
    return list(map(hy.expression, command + [0.0] * (len(model.u) - len(command))))


def _gaps(model: "DeclaredModel", actuators: Actuators, stated: Thrust | Between, name: str) -> None:
    """Adds those of one control."""
    if stated.shortest_pulse is None and stated.forbidden is None:
        return
    engine = model.engine if isinstance(stated, Thrust) else None
    if getattr(stated, "rate", None) is not None or (engine and not engine.throttles):
        raise InputError(f"gives `{name}` pulses or a forbidden band, which need a throttle with no limit on its rate.")
    place = 3 if engine else [control.name for control in model.controls].index(name)
    _, unit, low, high = model.controls[place]
    if stated.shortest_pulse is not None:
        if stated.forbidden is not None or not (engine or low in (0.0, -high)):
            raise InputError(f"pulses `{name}`, which needs bounds from 0 or of one size, and no `forbidden` band.")
        if (shortest := amount(stated.shortest_pulse, "s")) > model.period:
            raise InputError(f"gives `{name}` a shortest pulse that is longer than the period. Lengthen the period.")
        actuators.pulsed[place], edges = high, [0.0, high * shortest / model.period]
    else:
        if isinstance(stated.forbidden, str) or np.shape(np.asarray(stated.forbidden, object)) != (2,):
            raise InputError(f'needs the `forbidden` band of `{name}` as its two ends, as in ["0 N", "150 N"].')
        full = engine.thrust * engine.duty_cycle if engine else 1.0
        edges = [amount(edge, engine.unit if engine else unit) / full for edge in stated.forbidden or ()]
        if not edges[0] < edges[1] <= high or -edges[1] < low < -edges[0]:
            raise InputError(f"has a `forbidden` band of `{name}` beyond its bounds, or with its higher end first.")
    if edges[0] < low < edges[1]:
        raise InputError(f"has the least value of `{name}` among those that it cannot give. Raise it, or make it zero.")
    actuators.bands.extend([Band(place, *edges)] * (edges[1] > 0.0))


def declare_actuators(model: "DeclaredModel") -> None:
    """After the errors, which it takes into the efforts."""
    read, channels = model.reader.read, symbols("channel", len(model.w))
    names = [
        f"{name} {part}".strip()
        for name, own in model.efforts_of.items()
        for part in (("x", "y", "z", "size") if len(model.w[own]) > 1 else ("",))
    ]

    def declared(controls: Mapping[str, Any]) -> Actuators:
        actuators = plain
        for name, stated in ((name, stated) for key, stated in controls.items() for name in names_in(key)):
            if isinstance(stated, Thrust):
                opening = None if stated.attitude is None else _opening(model, stated.attitude)
                actuators = replace(_turning(model, stated, actuators), opening=opening)
            if isinstance(stated, Thrust | Between):
                _gaps(model, actuators, stated, name)
        return actuators

    plain = Actuators(names, channels, model.effort, read("lag", lambda stated: _lags(model, stated)), channels)
    model.actuators = read("controls", declared)
