"""Where planets and other bodies are: heyoka's ephemerides, and two-body motion from orbital elements.

States are in SI units. Times are seconds of TDB from J2000.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np

from gcnet.core.arrays import Array

Planet = Literal["mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto"]
Axes = Literal["ICRF", "ECLIPJ2000"]

AU, DAY = 149_597_870_700.0, 86_400.0
SUN_MU = 1.32712440018e20
J2000 = datetime(2000, 1, 1, 12)
FIRST_YEAR, LAST_YEAR = 1900, 2200  # the series can be evaluated at any date, but lose accuracy away from their fit
OBLIQUITY = np.radians(84381.448 / 3600.0)  # defines JPL's ecliptic of J2000
CENTURY = 36_525.0 * DAY
FINEST = 2e-6  # of a tolerance: the flight code works out the elements in single precision


def seconds_of(epoch: str) -> float:
    return (datetime.fromisoformat(epoch) - J2000).total_seconds()


def _turn(axis: int, angle: float) -> Array:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[np.ix_([first, second], [first, second])] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return matrix


def frame_velocity(rate: Any, position: Any) -> Array:
    """ω × r, for a frame that turns about z: add it to a velocity in that frame to get the inertial one.

    The positions lie along the last axis, and hold numbers or expressions.
    """
    x, y, z = np.moveaxis(np.asarray(position), -1, 0)
    return np.stack([-rate * y, rate * x, 0.0 * z], axis=-1)


def in_axes(state: Array, given: str, wanted: str) -> Array:
    """A position and velocity in the `given` one of `Axes`, turned into the `wanted` one."""
    tilt = OBLIQUITY * ((given == "ECLIPJ2000") - (wanted == "ECLIPJ2000"))
    return (state.reshape(2, 3) @ _turn(0, tilt).T).ravel()


@lru_cache(maxsize=16)
def _planet_state(planet: Planet, time: float) -> tuple[float, ...]:
    import heyoka as hy

    from gcnet.core.system.heyoka_settings import set_up_heyoka

    set_up_heyoka()

    def values(expressions: list[Any]) -> Array:
        return np.array(hy.cfunc(expressions, [])(np.empty(0)))

    # With a number for the time, heyoka sums the series as it builds them, and has next to nothing to compile.
    index = get_args(Planet).index(planet) + 1
    series = hy.model.vsop2013_cartesian_icrf(index, hy.expression(time / (10.0 * CENTURY)), 1e-10)
    state = values(series) * np.repeat([AU, AU / DAY], 3)
    if planet == "earth":  # VSOP2013 gives the barycentre of the Earth and the Moon
        step, (earth, moon) = 60.0, hy.model.get_elp2000_mus()
        times = [hy.expression((time + shift) / CENTURY) for shift in (-step, 0.0, step)]
        before, now, after = 1e3 * values([x for t in times for x in hy.model.elp2000_cartesian_fk5(t)]).reshape(3, 3)
        state -= moon / (earth + moon) * np.append(now, (after - before) / (2.0 * step))
    return tuple(state)


def planet_state(planet: Planet, time: float) -> Array:
    """The planet's position and velocity from the Sun's centre, in the ICRF."""
    return np.array(_planet_state(planet, time))


def true_anomaly_of(mean_anomaly: float, eccentricity: float) -> float:
    """Solve Kepler's equation for an ellipse. Newton's method from π converges for every eccentricity below 1."""
    mean, eccentric = mean_anomaly % (2.0 * np.pi), np.pi
    for _ in range(60):
        eccentric -= (eccentric - eccentricity * np.sin(eccentric) - mean) / (1.0 - eccentricity * np.cos(eccentric))
    return float(np.arctan2(np.sqrt(1.0 - eccentricity**2) * np.sin(eccentric), np.cos(eccentric) - eccentricity))


def mean_anomaly_of(true_anomaly: float, eccentricity: float) -> float:
    eccentric = np.arctan2(np.sqrt(1.0 - eccentricity**2) * np.sin(true_anomaly), eccentricity + np.cos(true_anomaly))
    return float(eccentric - eccentricity * np.sin(eccentric))


def state_on_orbit(
    mu: float, semi_major_axis: float, eccentricity: float, orientation: tuple[float, float, float], true_anomaly: float
) -> Array:
    """`orientation` is the ascending node, the inclination and the argument of periapsis."""
    node, inclination, periapsis = orientation
    p, cos, sin = semi_major_axis * (1.0 - eccentricity**2), np.cos(true_anomaly), np.sin(true_anomaly)
    position = p / (1.0 + eccentricity * cos) * np.array([cos, sin, 0.0])
    velocity = np.sqrt(mu / p) * np.array([-sin, eccentricity + cos, 0.0])
    return (np.array([position, velocity]) @ (_turn(2, node) @ _turn(0, inclination) @ _turn(2, periapsis)).T).ravel()


def orbit_through(mu: float, state: Array, points: int = 361) -> Array:
    """Positions, one a row, once round the ellipse through an inertial state. No rows if the orbit is no ellipse."""
    position, velocity = state[:3], state[3:6]
    momentum, radius = np.cross(position, velocity), np.linalg.norm(position)
    eccentricity = np.cross(velocity, momentum) / mu - position / radius
    if not (np.linalg.norm(eccentricity) < 1.0 and momentum.any()):
        return np.empty((0, 3))
    angles = np.linspace(0.0, 2.0 * np.pi, points)[:, None]
    ahead = np.cross(momentum / np.linalg.norm(momentum), position)
    directions = (np.cos(angles) * position + np.sin(angles) * ahead) / radius
    orbit: Array = directions * (momentum @ momentum / mu / (1.0 + directions @ eccentricity))[:, None]
    return orbit


def sun_fault(centre: str | None, axes: str | None) -> tuple[str, str] | None:
    """The key of a frame that keeps the Sun from being placed in it, and why."""
    if (centre or "").lower() not in (*get_args(Planet), "moon"):
        return "centre", 'must name a planet or the Moon, as in "EARTH", so that the Sun can be placed.'
    if (axes or "").upper() not in get_args(Axes):
        return "name", 'must be "ICRF" or "ECLIPJ2000", so that the Sun can be placed.'
    return None


def sun_orbit(centre: str, axes: str, time: float) -> tuple[Array, float, float, float]:
    """The Sun's ellipse about a body: its two axes, its eccentricity, and its mean anomaly with the rate of that."""
    import heyoka as hy

    index = get_args(Planet).index(centre.lower().replace("moon", "earth")) + 1
    series = hy.model.vsop2013_cartesian_icrf(index, hy.expression(time / (10.0 * CENTURY)), 1e-6)
    state = hy.cfunc(series, [], opt_level=0)(np.empty(0)) * np.repeat([AU, AU / DAY], 3)
    position, velocity = -in_axes(state, "ICRF", axes.upper()).reshape(2, 3)
    momentum, outward = np.cross(position, velocity), position / np.linalg.norm(position)
    shape = np.cross(velocity, momentum) / SUN_MU - outward
    plane = np.array([each / np.linalg.norm(each) for each in (shape, np.cross(momentum, shape))])
    eccentricity, (cosine, sine) = float(np.linalg.norm(shape)), plane @ outward
    size = float(momentum @ momentum) / SUN_MU / (1.0 - eccentricity**2)
    return plane, eccentricity, mean_anomaly_of(np.arctan2(sine, cosine), eccentricity), (SUN_MU / size**3) ** 0.5


def orbit_fault(elements: Mapping[str, float], tolerances: Mapping[str, float]) -> tuple[bool, str, str] | None:
    """What is wrong with a target orbit: whether it is a tolerance, the element, and why."""
    size, shape, tilt = (elements.get(name) for name in ("semi_major_axis", "eccentricity", "inclination"))
    flat = tilt is not None and abs(np.sin(tilt)) < 1e-9
    faults = [
        (not elements, False, "semi_major_axis", "is missing, and so is every other element. Give at least one."),
        (size is not None and size <= 0.0, False, "semi_major_axis", "must be above zero. Check its sign."),
        (not 0.0 <= (shape or 0.0) <= 0.95, False, "eccentricity", "must be from 0 to 0.95."),
        (not 0.0 <= (tilt or 0.0) <= np.pi + 1e-12, False, "inclination", "must be from 0 to 180 degrees."),
        (
            flat and "ascending_node" in elements,
            False,
            "ascending_node",
            "means nothing on an equatorial orbit. Remove it.",
        ),
        (
            shape == 0.0 and "periapsis_argument" in elements,
            False,
            "periapsis_argument",
            "means nothing on a circular orbit. Remove it.",
        ),
    ]
    for name in (*elements, *tolerances):
        share = tolerances.get(name, 0.0) / (size or 1.0 if name == "semi_major_axis" else 1.0)
        faults += [
            (name not in elements, True, name, "is free in the target orbit. Give it a value there, or remove this."),
            (
                name not in tolerances,
                True,
                name,
                "is missing. Give the error that is allowed in this element at cut-off.",
            ),
            (
                not FINEST <= share < 1.0,
                True,
                name,
                f"needs a tolerance from {FINEST:g} to 1, in radians or as a share of the size. Check its unit.",
            ),
        ]
    return next(((tolerance, name, text) for found, tolerance, name, text in faults if found), None)
