"""Why a mission has no admissible root: what the search has shown, and otherwise a guess that says it is one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.orbits import AU
from gcnet.core.mission.terrain import lowest_radius
from gcnet.core.mission.two_body import PARAMETERS, Compiled, Problem
from gcnet.core.reference.definition import Root, objection
from gcnet.core.symbolic.symbols import Expression
from gcnet.ground.teachers.indirect.guesses import Scales
from gcnet.ground.teachers.indirect.multistart import MOST_TURNS

GUESS = "A guess, which gcnet has not checked:"
SATURATED = 0.85  # a mean throttle that leaves next to nothing to give
CUBIC_KILOMETRE = 1e9


class Weakest(NamedTuple):
    """The flight with the least thrust that was found, as a multiple of the mission's."""

    boost: float
    mean_throttle: float


def explain(scales: Scales, roots: Sequence[Root], weakest: Weakest | None, smooth: bool) -> str:
    """Why none of `roots` will do. `smooth` says whether the problem has roots with a smoothed throttle."""
    problem = scales.problem
    cause = (
        _wrong_gravity(scales)
        or _too_little_propellant(problem, roots)
        or _wild_perturbation(scales)
        or _too_heavy(scales, roots)
        or _all_too_low(problem, roots)
        or (_no_switching(problem) if smooth and problem.throttled and not roots else None)
        or _too_weak(scales, weakest)
        or _other_revolutions(problem, roots)
        or f"No first guess converged. {GUESS} a unit or the frame of [start] or [target] is wrong. If they are right, "
        "try another seed."
    )
    return f"{problem.mission.name}: no admissible flight was found. {cause}{_escaping(scales)}"


def _at_ends(problem: Problem, outputs: Sequence[Expression]) -> Array:
    """Expressions of the state, in a row for the start and one for the target."""
    ends = np.array([problem.start, np.append(problem.target, problem.start[6:])])
    return Compiled(outputs, problem.variables, len(PARAMETERS))(ends.T, problem.parameters()).T


def _wrong_gravity(scales: Scales) -> str | None:
    """Ends that move on orbits have about the circular speed."""
    squares, mu = scales.speeds**2 * scales.radii, scales.problem.mission.dynamics.mu or 0.0
    factor = next((f for f in (CUBIC_KILOMETRE, 1.0 / CUBIC_KILOMETRE) if (abs(squares / f - 1.1) < 1.0).all()), None)
    if not factor and squares.min() < 100.0:
        return None
    unit = f"With {mu * factor / CUBIC_KILOMETRE:.9g} km^3/s^2, both would be on ordinary orbits. " if factor else ""
    return (
        f"With [dynamics] mu = {mu:.9g} m^3/s^2, the start and the target move at {squares[0] ** 0.5:.3g} and "
        f"{squares[1] ** 0.5:.3g} times the speed of a circular orbit. {unit}{GUESS} the unit of `mu` is wrong"
        f"{'' if factor else ', or that of the positions or the velocities'}."
    )


def _escaping(scales: Scales) -> str:
    """A new rotation rate, or an inertial velocity taken for a rotating one, easily makes the start unbound."""
    if not scales.problem.rotation_rate or scales.speeds[0] ** 2 * scales.radii[0] < 2.0:
        return ""
    return (
        f" Check [start] velocity too: it is relative to the frame that turns at [dynamics] rotation_rate, so the "
        f"craft starts at {scales.speeds[0] * scales.problem.speed:,.0f} m/s in inertial space, above escape speed."
    )


def _too_little_propellant(problem: Problem, roots: Sequence[Root]) -> str | None:
    mission = problem.mission
    sound = [r for r in roots if not objection(mission, math.inf, r.lowest_radius, r.revolutions)]
    if not (sound and mission.spacecraft.dry_mass):
        return None
    return (
        f"No flight that was found ends with more than {max(root.final_mass or 0.0 for root in sound):.6g} kg, "
        f"which is below [spacecraft] dry_mass ({mission.spacecraft.dry_mass:.6g} kg). Lower that, or raise `isp`."
    )


def _wild_perturbation(scales: Scales) -> str | None:
    problem = scales.problem
    if not (extra := problem.mission.dynamics.extra_acceleration):
        return None
    name, ends = f"{extra.file}: {extra.function}", ("start", "target")
    sizes = np.linalg.norm(_at_ends(problem, problem.perturbation(problem.variables)), axis=1)
    if not np.isfinite(sizes).all():
        return (
            f"{name} is not finite at the {ends[np.isfinite(sizes).argmin()]}. Look for a division by zero or a root."
        )
    ratios = sizes / (scales.thrust + scales.radii**-2.0)
    if ratios.max() <= 1.0:
        return None
    end = int(ratios.argmax())
    fact = (
        f"{name} gives {sizes[end] * problem.speed / problem.time:.3g} m/s^2 at the {ends[end]}, which is "
        f"{ratios[end]:.3g} times the central gravity and the thrust together."
    )
    if ratios.min() > 1.0:
        return f"{fact} {GUESS} the function does not work in m, m/s and kg."
    return (
        f"{fact} The solver's first guesses assume that the central body rules the whole flight, and none converged, "
        f"though a flight may exist. {GUESS} the {ends[end]} lies close to a second body. Split the flight into two "
        "missions, each with the body that rules it at the centre."
    )


def _floor(problem: Problem) -> str:
    stated = lowest_radius(problem) == problem.mission.objective.minimum_radius
    return "[objective] minimum_radius" if stated else "the ground"


def _too_heavy(scales: Scales, roots: Sequence[Root]) -> str | None:
    """A craft that cannot hover at a target at rest can only come to it from below."""
    problem = scales.problem
    if np.linalg.norm(problem.target[3:]) > 0.05 or not lowest_radius(problem):
        return None
    falling = problem.rates(problem.variables, [0.0] * 3, hy.expression(0.0))[3:6]
    weight = float(np.linalg.norm(_at_ends(problem, falling)[1]))
    highest = max(roots, key=lambda root: root.lowest_radius, default=None)
    fall = np.sqrt(2.0 * max(1.0 - 1.0 / scales.radii[0], 0.0))
    mass = float(np.exp(-(scales.speed_change + fall) / scales.exhaust_speed)) if problem.has_mass else 1.0
    if highest and highest.final_mass:
        mass = highest.final_mass / problem.mass
    ratio = scales.thrust * scales.available / max(weight * mass, 1e-300)
    if ratio >= 1.0:
        return None
    return (
        f"The thrust is about {ratio:.2f} times the craft's weight at the target. {GUESS} that is too little thrust to "
        f"stop there from above {_floor(problem)}. Raise {_thrust(problem, 1.05 / ratio)} or more."
    )


def _all_too_low(problem: Problem, roots: Sequence[Root]) -> str | None:
    objective = problem.mission.objective
    radii = [root.lowest_radius for root in roots if objective.revolutions in (None, root.revolutions)]
    if not radii:
        return None
    return (
        f"Every extremal found passes below {_floor(problem)} ({_length(lowest_radius(problem))}); the "
        f"highest of {len(radii)} comes down to {_length(max(radii))}. Lower that, raise the thrust, or move the "
        "start so that the target is approached from above."
    )


def _no_switching(problem: Problem) -> str:
    guess = (
        "a burn appears or vanishes at just this time of flight. Change it a little, or try another seed."
        if problem.fixed_time
        else "longer flights keep getting cheaper. Fix [objective] time_of_flight."
    )
    return f"The target was reached with a smooth throttle, but no such flight led to an on-off one. {GUESS} {guess}"


def _too_weak(scales: Scales, weakest: Weakest | None) -> str | None:
    problem, objective = scales.problem, scales.problem.mission.objective
    remedy = (
        f"Raise {_thrust(problem, weakest.boost)}, with which a flight was found" if weakest else "Raise the thrust"
    )
    turns = ", or change [objective] revolutions" * (objective.revolutions is not None)
    if objective.time_of_flight is not None:
        remedy += f", or lengthen [objective] time_of_flight{turns}."
        if weakest and weakest.mean_throttle > SATURATED:
            return (
                "There is too little thrust or too little time for the flights that were found: a stronger engine "
                f"already runs at {weakest.mean_throttle:.0%} throttle on average. {remedy}"
            )
        burn = scales.burn_time(scales.speed_change) / scales.durations[1]
        if burn > 0.5:
            estimate = f"the change of speed alone takes roughly {burn:.2g} times the time given"
            return f"{GUESS} there is too little thrust or too little time, since {estimate}. {remedy}"
    if scales.turns > MOST_TURNS:
        shorter = "Shorten [objective] time_of_flight." if problem.fixed_time else f"{remedy}."
        return (
            f"{GUESS} the flight is too long. It may take up to {scales.turns:.0f} revolutions, and the solver reaches "
            f"about {MOST_TURNS}. {shorter}"
        )
    if not weakest:
        return None
    lost = "Flights with a stronger engine were lost as it was weakened."
    return f"{lost} {GUESS} there is too little thrust. {remedy}{'' if problem.fixed_time else f'{turns}.'}"


def _other_revolutions(problem: Problem, roots: Sequence[Root]) -> str | None:
    if (asked := problem.mission.objective.revolutions) is None:
        return None
    found = ", ".join(str(turns) for turns in sorted({root.revolutions for root in roots}))
    others = f", though some make {found}" if found else ""
    return f"No extremal found makes {asked} whole revolutions{others}. Change or remove [objective] revolutions."


def _thrust(problem: Problem, factor: float) -> str:
    craft = problem.mission.spacecraft
    if craft.thrust_table and not craft.design_thrust:
        return f"each thrust in [spacecraft] thrust_table to {_rounded_up(factor):.3g} times its value"
    key = "acceleration" if craft.acceleration else "design_thrust" if craft.design_thrust else "thrust"
    unit = "m/s^2" if craft.acceleration else "N"
    return f"[spacecraft] {key} to {_rounded_up(factor * getattr(craft, key)):.3g} {unit}"


def _rounded_up(value: float) -> float:
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / last_digit) * last_digit


def _length(metres: float) -> str:
    return f"{metres / AU:.5g} AU" if metres > 1e10 else f"{metres / 1e3:.6g} km"
