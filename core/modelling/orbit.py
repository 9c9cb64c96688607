"""The parts of a flight to an orbit: the target, the shadow, and a start that is given by elements."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.mission.orbits import orbit_fault, seconds_of, sun_fault, sun_orbit
from gcnet.core.modelling.errors import Error
from gcnet.core.modelling.maths import cos, sin, sqrt, vector
from gcnet.core.modelling.quantities import Quantity, positive, value_in
from gcnet.core.network.blocks import dot
from gcnet.core.network.orbit_blocks import ELEMENTS
from gcnet.core.symbolic.model import Finish
from gcnet.core.symbolic.orbit import UNITS, Shade, TargetOrbit, elements_of
from gcnet.core.symbolic.symbols import substituted

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

Element = Sequence[Quantity] | None


@dataclass(frozen=True)
class Orbit:
    """A target about a body at the origin. Each element that is not free is its value and the error allowed in it."""

    mu: Quantity
    _: KW_ONLY
    semi_major_axis: Element = None
    eccentricity: Element = None
    inclination: Element = None
    ascending_node: Element = None
    periapsis_argument: Element = None

    def declare(self, model: "DeclaredModel") -> None:
        elements, tolerances = dict[str, float](), dict[str, float]()
        for name in ELEMENTS:
            if (stated := getattr(self, name)) is not None:
                if not (isinstance(stated, tuple | list) and len(stated) == 2):
                    raise InputError(f'needs `{name}` as a value and a tolerance, as in ("42165 km", "20 km").')
                elements[name], tolerances[name] = (
                    value_in(stated[0], UNITS[name]),
                    positive(stated[1], UNITS[name]) or 0.0,
                )
        if fault := orbit_fault(elements, tolerances):
            raise InputError(f"`{fault[1]}` {fault[2]}")
        alone = model.engine and model.engine.throttles and len(model.control_sets) == 1
        if not alone or model.motion.position + model.motion.velocity != tuple(range(6)):
            raise InputError(
                "needs the position and the velocity as the first states, and a Thrust that throttles alone."
            )
        if model.rotation_rate(model.nominal_parameters):
            raise InputError("needs inertial axes. Give the frame no rotation.")
        mu = positive(self.mu, "m^3/s^2") or 0.0
        model.orbit = TargetOrbit(mu, elements, tolerances, elements.get("semi_major_axis", math.nan))


def fitted_to_its_start(model: "DeclaredModel") -> TargetOrbit:
    """The target once the start is known, which gives a free size its unit."""
    assert model.orbit
    first = {name: float(values[0]) for name, values in elements_of(model.orbit.mu, model.start[None]).items()}
    if not (first["semi_major_axis"] > 0.0 and first["eccentricity"] < 1.0):
        raise InputError("is an orbit, and the start is on no ellipse. Check its velocity, and `mu`.")
    if model.finish is not Finish.CUT_OFF:
        raise InputError(
            "is an orbit, on which guidance cuts off. Give `ending=CutOff(latest=1.3)`, or one with `within`."
        )
    if model.readings[:6] != model.x[:6] or model.launch_speed:
        raise InputError(
            "is an orbit, which needs the position and the velocity as the first sensors, and no launcher."
        )
    if model.cost.name != "time" and not (model.duration and model.countdown):
        raise InputError(
            "is an orbit, so a cost other than the time needs `CutOff(within=...)`, and a clock that guidance is "
            "given: a state whose rate is 1 or -1."
        )
    return replace(model.orbit, length=model.orbit.elements.get("semi_major_axis", first["semi_major_axis"]))


@dataclass(frozen=True)
class Shadow(Error):
    """The actuators give nothing in the cylinder behind a body of this `radius`.

    The state `clock` is the time since the epoch of the model's `BodyFrame`, whose centre and axes place the Sun.
    """

    radius: Quantity
    clock: str

    def declare(self, model: "DeclaredModel") -> None:
        frame, places = model.labels, model.places_of(self.clock)
        if len(places) != 1 or model.rates[places[0]] != hy.expression(1.0):
            raise InputError("Shadow needs as its `clock` the name of a state whose rate is 1.")
        if not (model.centred and frame.epoch) or model.rotation_rate(model.nominal_parameters):
            raise InputError('Shadow needs inertial axes and a date, as in frame=BodyFrame(epoch="2030-01-01", ...).')
        if fault := sun_fault(frame.centre, frame.name or "ICRF"):
            raise InputError(f"Shadow: the frame's `{fault[0]}` {fault[1]}")
        axes, e, first, rate = sun_orbit(str(frame.centre), frame.name or "ICRF", seconds_of(frame.epoch))
        mean = first + rate * model.x[places[0]]
        sine, cosine = hy.sin(mean), hy.cos(mean)
        true = mean + e * sine * (2.0 + e * (2.5 * cosine + e * (3.0 - 13.0 / 3.0 * sine * sine)))  # to the third order
        sun = [hy.cos(true) * a + hy.sin(true) * b for a, b in zip(*axes.tolist(), strict=True)]
        position, radius = [model.x[place] for place in model.places_of("position")], positive(self.radius, "m") or 0.0
        lit = hy.gt(dot(position, sun) + hy.sqrt(hy.relu(dot(position, position) - radius**2) + 1.0), 0.0)
        *model.rates, model.cost_rate = substituted(
            [*model.rates, model.cost_rate], model.w, [lit * w for w in model.w]
        )
        model.shade = Shade(radius, sun, lit)


def on_orbit(mu: Any, size: Any, eccentricity: Any, inclination: Any, node: Any, argument: Any, anomaly: Any) -> Any:
    """The position and the velocity at a true `anomaly`, as one vector. All is in SI units, and may be a draw."""
    line = vector(cos(node), sin(node), 0.0)
    ahead = vector(-sin(node) * cos(inclination), cos(node) * cos(inclination), sin(inclination))
    chord, latitude = size * (1.0 - eccentricity * eccentricity), argument + anomaly
    position = (line * cos(latitude) + ahead * sin(latitude)) * (chord / (1.0 + eccentricity * cos(anomaly)))
    velocity = ahead * (cos(latitude) + eccentricity * cos(argument)) - line * (
        sin(latitude) + eccentricity * sin(argument)
    )
    return np.concatenate([position, velocity * sqrt(mu / chord)])
