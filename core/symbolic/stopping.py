"""Whether a lander can still stop, and reach its site. Both err on the side of hope, so that an alarm means no."""

from dataclasses import dataclass

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import dot
from gcnet.core.symbolic.cutoff import acceleration_at_target
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.observer import Observer
from gcnet.core.symbolic.sensing import design_state
from gcnet.core.symbolic.symbols import Expression, smaller, substituted, uses


@dataclass(frozen=True, eq=False)
class Landing:
    """Of guidance's inputs. `force` over `mass` is the greatest acceleration, under which the mass falls by `flow`."""

    model: SymbolicModel
    position: list[Expression]
    velocity: list[Expression]
    mass: Expression
    height: Expression
    up: list[Expression]
    gravity: float
    force: float
    flow: float

    def stopping(self, gain: Expression) -> Expression:
        """The share of the engine's design thrust that a stop needs, plus the share that it is found to lack."""
        model, sink = self.model, hy.relu(-dot(self.up, self.velocity))
        allowed = float(np.linalg.norm(np.nan_to_num(model.aim[list(model.motion.velocity)]))) + model.tolerance("m/s")
        allowed = allowed or self.gravity * model.period
        room = hy.relu(self.height) + allowed**2 / self.gravity  # the ground is known no better
        weight = hy.expression(self.gravity)
        if model.target and model.target.up is None:
            weight -= (dot(self.velocity, self.velocity) - sink * sink) * (1.0 / model.target.radius)
        time = 2.0 * room * sink / (sink * sink + allowed**2)
        mass = self.mass - (self.flow / 3.0) * time  # what counts for the distance that it takes
        return (weight + 0.5 * (sink * sink - allowed**2) / room) * mass * (1.0 / self.force) - gain

    def reaching(self, gain: Expression, flown: Expression, shift: list[Expression]) -> list[Expression]:
        """How far the site is along the ground, over how far the time or the propellant that is left can go."""
        model, mass, times = self.model, self.mass, []
        masses = model.motion.of("mass", model.x)
        dry = [each.limit for each in model.measures if each.at_least and each.judged and each.value in masses]
        if dry and self.flow:
            mass = max(dry)
            times.append((self.mass - mass) * (self.force / (self.flow * self.gravity * mass)))
        if model.duration:
            times.append(model.duration - flown)
        if not (times and (tolerance := model.tolerance("m"))):
            return []
        time, push = hy.relu(smaller(*times) if len(times) > 1 else times[0]), (1.0 + gain) * self.force / mass
        sideways = hy.sqrt(hy.relu(push * push - self.gravity**2))
        parts = zip(self.position, model.motion.of("position", model.aim.tolist()), shift, self.velocity, strict=False)
        offset = [r - aim - moved + 0.5 * time * v for r, aim, moved, v in parts]
        aside = hy.sqrt(hy.relu(dot(offset, offset) - dot(offset, self.up) ** 2))
        return [aside / (0.25 * sideways * time * time + 2.0 * tolerance)]


def _height(model: SymbolicModel) -> Expression | None:
    """Over the ground that the flight must not hit at speed, of the position alone."""
    if site := model.target:
        grounded = site.lands and (site.ground is not None or model.touches_down)
        return site.altitude(model.motion.of("position", model.x)) - (site.ground or 0.0) if grounded else None
    (height,) = model.designed([model.clearance])
    others = [x for place, x in enumerate(model.x) if place not in model.motion.position]
    return height if model.finish is Finish.EVENT and not uses([height], others) else None


def landing_of(observer: Observer) -> Landing | None:
    """For a model that must come to a site on the ground, against a gravity that its controls can overcome."""
    model = observer.model
    positions, velocities, masses = model.motion
    seen = positions and {*positions, *velocities} <= model.sensor_of.keys()
    if not (seen and np.isfinite(model.aim[list(positions)]).all()) or (height := _height(model)) is None:
        return None
    end: Array = np.where(np.isnan(model.aim), model.start, model.aim)
    slope = [hy.diff(height, model.x[place]) for place in positions]
    up = hy.cfunc(slope, model.x, opt_level=0, batch_size=1)(end)
    if not np.isclose(np.linalg.norm(up), 1.0):
        return None
    efforts = observer.hardest_efforts()
    coast, *pushed = acceleration_at_target(model, [0.0 * efforts[0], *efforts])
    pushes = np.linalg.norm(np.array(pushed) - coast, axis=1)
    if not 0.0 < (gravity := float(-coast @ up)) < pushes.max():
        return None
    rates = hy.cfunc(model.rates, [*model.x, *model.p, *model.w], opt_level=0, batch_size=1)
    flow = -rates(np.hstack([end, model.nominal_parameters, efforts[pushes.argmax()]]))[list(masses)].sum()
    state = design_state(model, observer.inputs)
    height, *slope = substituted([height, *slope], model.x, state)
    mass, force = hy.expression(state[masses[0]] if masses else 1.0), pushes.max() * end[list(masses)].prod()
    position, velocity = (model.motion.of(role, state) for role in ("position", "velocity"))
    return Landing(model, position, velocity, mass, height, slope, gravity, float(force), float(flow))
