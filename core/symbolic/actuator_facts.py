"""A model's actuators as they are designed, in numbers and in words."""

import heyoka as hy

from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import uses

OPENING = "Until the first command acts"


def nominal_lags(model: SymbolicModel) -> list[float]:
    """Of each channel, or 0."""
    lags = [hy.expression(0.0) if lag is None else lag for lag in model.actuators.lags]
    return list(hy.cfunc(lags, [*model.p, model.held], opt_level=0)([*model.nominal_parameters, 0.0]).tolist())


def actuator_facts(model: SymbolicModel) -> dict[str, str]:
    """For the report and the interface sheet."""
    own, facts = model.actuators, dict[str, str]()
    for name, lag in zip(own.names, nominal_lags(model) if own.lagging else (), strict=False):
        facts |= {f"Lag of {name.split()[0]}": f"{lag:g} s"} if lag else {}
    if own.opening:
        fixed = not uses(own.opening, model.x)
        axis = hy.cfunc(own.opening[:3], model.x, opt_level=0)(model.start) if fixed else []
        along = f"along ({', '.join(f'{value:.4g}' for value in axis)})" if fixed else "against the first velocity"
        facts[OPENING] = f"The engine points {along}, at its least thrust"
    for place, full in own.pulsed.items():
        facts[f"Pulses of {model.controls[place].name}"] = (
            f"Open as a period begins, for the share |command| / {full:g}"
        )
    for place, low, high in own.bands:
        name, unit, *_ = model.controls[place]
        facts[f"Forbidden sizes of {name}"] = f"Between {low:.6g} and {high:.6g} {unit}".strip()
    return facts
