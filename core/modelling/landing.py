"""Limits on the last part of a descent: gates on the way down, and the speeds at contact."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import heyoka as hy

from gcnet.core.errors import InputError
from gcnet.core.modelling.quantities import Quantity, positive
from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import Expression, angle, choose, length
from gcnet.core.symbolic.target import Site

UNITS = {"sink_rate": "m/s", "horizontal_speed": "m/s", "tilt": "rad", "distance": "m"}
MOST_GATES = 8
GATE_MARGIN = 0.5  # of a gate's limit, or of the room that it leaves over the target's own speed


@dataclass(frozen=True)
class Gate:
    """Limits that hold `below` this height over the true ground. The `distance` from the target is along the ground."""

    below: Quantity
    _: KW_ONLY
    sink_rate: Quantity | None = None
    horizontal_speed: Quantity | None = None
    tilt: Quantity | None = None
    distance: Quantity | None = None


def level(vector: Sequence[Expression], up: Sequence[Expression]) -> Expression:
    """The length of its horizontal part."""
    return length([value - dot(vector, up) * axis for value, axis in zip(vector, up, strict=True)])


def _limit(model: SymbolicModel, site: Site, key: str, stated: Quantity) -> tuple[Expression, float, float]:
    """The value, its limit, and the room between that and the target's own value."""
    position, velocity = (model.motion.of(role, model.x) for role in ("position", "velocity"))
    up, limit = site.vertical(position), positive(stated, UNITS[key]) or 0.0
    sinks = -float(site.velocity @ site.vertical(site.position))
    wanted = {"sink_rate": sinks, "horizontal_speed": max(float(site.velocity @ site.velocity) - sinks**2, 0.0) ** 0.5}
    if (room := limit - wanted.get(key, 0.0)) <= 0.0:
        raise InputError(f"has a `{key}` that the target's own {wanted[key]:g} m/s would break. Raise it.")
    if key == "tilt":
        if not model.engine:
            raise InputError("has a gate on the tilt, which needs a Thrust. Write AtMost(tilt, ..., when=...) instead.")
        return choose(hy.gt(dot(model.axis, model.axis), 0.0), angle(model.axis, up), 0.0), limit, room
    offset = [r - at for r, at in zip(position, model.goal, strict=True)]
    sizes = {"horizontal_speed": level(velocity, up), "distance": level(offset, site.vertical(model.goal))}
    return hy.expression(sizes.get(key, -dot(velocity, up))), limit, float(room)


def contact_limits(model: SymbolicModel, site: Site, **limits: Quantity | None) -> Iterator[Measure]:
    for key, stated in limits.items():
        if stated is not None:
            yield Measure(key, UNITS[key], *_limit(model, site, key, stated))


def gate_limits(model: SymbolicModel, site: Site, gates: object) -> Iterator[Measure]:
    if not (isinstance(gates, list | tuple) and len(gates) <= MOST_GATES and all(isinstance(g, Gate) for g in gates)):
        raise InputError(f'needs `gates` as a list of up to {MOST_GATES}, as in [Gate("8 m", sink_rate="3 m/s")].')
    for number, gate in enumerate(gates, 1):
        when = model.altitude - (positive(gate.below, "m") or 0.0)
        if not (stated := {key: limit for key in UNITS if (limit := getattr(gate, key)) is not None}):
            raise InputError(f"has a gate that limits nothing. Give it any of {', '.join(UNITS)}.")
        for key, own in stated.items():
            name, (value, limit, room) = f"gate_{number}" if gates[1:] else "gate", _limit(model, site, key, own)
            yield Measure(f"{name}_{key}", UNITS[key], value, limit, GATE_MARGIN * room, along=True, when=when)
