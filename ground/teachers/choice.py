"""The choice of solver: indirect shooting for the missions that it suits, and the direct solver for the rest."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import InputError, NoSolutionError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Constraints, Divert, Mission
from gcnet.core.mission.two_body import Problem
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.core.symbolic.controls import Engine
from gcnet.ground.settings import GenerationSettings
from gcnet.ground.teachers.dataset import Dataset
from gcnet.ground.teachers.direct import generation as direct_generation
from gcnet.ground.teachers.direct import optima as direct_optima
from gcnet.ground.teachers.direct import solving as direct_solving
from gcnet.ground.teachers.indirect import generation, neighbours, optima, solving
from gcnet.ground.teachers.spirals import estimated_from

SKIMMING = 0.1  # of the miss allowed: a flight that is this low has been bent by the ground
SAME_COST = 1.01


def shooting_form(mission: AnyMission) -> Problem | None:
    """The model's two-body form, if it has one and no limit that shooting cannot hold."""
    problem: Problem | None = model_of(mission).two_body
    return problem if problem and problem.suits_shooting else None


@checked
def solve(mission: AnyMission, *, seed: int = 0, progress: Progress = silent) -> Reference:
    """Find the optimal flight from the mission's nominal start, with no guess from the user.

    Raises `NoSolutionError`, with the likely cause, where there is none.
    """
    if problem := shooting_form(mission):
        return _shot_or_bent(problem.mission, seed, progress)
    near, problem = None, model_of(mission).two_body
    if problem and problem.mission.dynamics.mu and not problem.mission.target.touchdown:
        # A flight in orbit has many local optima, and shooting is the better search among them.
        with suppress(NoSolutionError):
            near = solving.solve(_unconstrained(problem.mission), seed=seed, progress=progress)
            if _only_a_slack_slew_limit(problem.mission, near):
                return replace(near, mission=mission)
    return direct_solving.solve(mission, near=near, progress=progress)


def _shot_or_bent(mission: Mission, seed: int, progress: Progress) -> Reference:
    """Shooting can only reject an extremal that passes under a site's ground. The direct solver bends a path there."""
    site, shoot = model_of(mission).target, partial(solving.solve, mission, seed=seed, progress=progress)
    if not (site and site.lands) or site.ground is None or mission.objective.revolutions is not None:
        return shoot()
    try:
        bent = direct_solving.solve(mission, progress=progress)
    except NoSolutionError as cause:
        if "`ground`" not in str(cause):
            return shoot()
        with suppress(NoSolutionError):
            return shoot()
        raise
    positions, tolerance = bent.states[:, :3], site.tolerance[0]
    away = np.linalg.norm(positions - site.position, axis=1) > 2.0 * tolerance
    if (site.altitude(positions[away].T) > site.ground + SKIMMING * tolerance).all():
        with suppress(NoSolutionError):
            if (shot := shoot()).cost < SAME_COST * bent.cost:
                return shot
    return bent


def _only_a_slack_slew_limit(mission: Mission, free: Reference) -> bool:
    """Whether the extremal, and so those near it, are optimal for `mission` too."""
    limit, directions = mission.constraints.slew_rate, free.commands[:, :3]
    rest = mission.model_copy(update={"constraints": mission.constraints.model_copy(update={"slew_rate": None})})
    turns = np.arccos(np.clip((directions[1:] * directions[:-1]).sum(axis=1), -1.0, 1.0))
    return bool(limit and (turns < 0.5 * limit * np.diff(free.times)).all() and shooting_form(rest))


def _unconstrained(mission: Mission) -> Mission:
    smooth = dict.fromkeys(("minimum_thrust", "thrust_lag", "attitude_lag", "throttle_lag"), 0.0)
    changes = {
        "spacecraft": mission.spacecraft.model_copy(
            update=smooth | dict.fromkeys(("shortest_pulse", "forbidden_thrust"))
        ),
        "start": mission.start.model_copy(update=dict.fromkeys(("position_range", "velocity_range", "attitude"))),
    }
    return mission.model_copy(update=changes | {"constraints": Constraints(), "divert": Divert(), "gates": ()})


@checked
def generate(
    reference: Reference,
    *,
    settings: GenerationSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    path: Path | None = None,
    scheduler: str | None = None,
) -> Dataset:
    """Generate examples around `reference`, split by trajectory for training, validation and test.

    They go to the HDF5 file `path`; without one, to a temporary file that goes with the result.
    """
    if model_of(reference.mission).orbit:
        raise InputError(
            "A flight to an orbit needs no examples. Use `first_network` in place of `generate` and `train`."
        )
    teacher = generation.generate if reference.has_costates else direct_generation.generate
    return teacher(reference, settings=settings, seed=seed, progress=progress, path=path, scheduler=scheduler)


def _solved_from(
    reference: Reference, starts: Array, times: Array | None, progress: Progress
) -> tuple[Array, Array, Array]:
    if model_of(reference.mission).orbit:
        return estimated_from(reference, starts)
    return direct_optima.solve_from(reference, starts, time_to_go=times, progress=progress)


@checked
def optimum_of(reference: Reference, *, progress: Progress = silent) -> Callable[[Array], tuple[Array, Array]]:
    """For `sim.verify`: gives the optimal time of flight and propellant from each start, NaN where none is found.

    For a model with no mass, or a cost that is neither time nor propellant, its cost takes the place of the propellant.
    """
    if reference.has_costates:
        return optima.optimum_of(reference, progress=progress)
    if model_of(reference.mission).orbit:
        return lambda states: _spent(reference, states, *estimated_from(reference, states))
    return _DirectOptimum(reference, progress)


def _spent(reference: Reference, starts: Array, times: Array, costs: Array, ends: Array) -> tuple[Array, Array]:
    model = model_of(reference.mission)
    return times, (starts - ends)[:, model.motion.mass[0]] if model.spends_propellant else costs


@dataclass(frozen=True)
class _DirectOptimum:
    reference: Reference
    progress: Progress

    def __call__(self, states: Array) -> tuple[Array, Array]:
        return _spent(self.reference, states, *direct_optima.solve_from(self.reference, states, progress=self.progress))

    def from_flights(self, flights: Sequence[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
        starts = np.array([states[0] for _, states, _ in flights])
        return _spent(self.reference, starts, *direct_optima.solve_along(self.reference, flights, self.progress))


@checked
def margin_propellant(reference: Reference) -> float | None:
    """The kilograms that designing for less than the full thrust costs the optimal flight; None without a margin."""
    if reference.has_costates:
        return optima.margin_propellant(reference)
    engine, *others = model_of(reference.mission).control_sets
    if (
        isinstance(engine, Engine)
        and engine.design < 1.0
        and reference.final_mass
        and not (others or model_of(reference.mission).orbit)
    ):
        with suppress(NoSolutionError):
            stronger = direct_solving.solve(reference.mission, near=reference, strength=1.0 / engine.design)
            return (stronger.final_mass or reference.final_mass) - reference.final_mass
    return None


@checked
def sample_starts(reference: Reference, count: int, *, seed: int = 0, progress: Progress = silent) -> Starts:
    """Draw `count` starts from the mission's spread, each with the figures of its optimal flight."""
    if reference.has_costates:
        return neighbours.sample_starts(reference, count, seed=seed, progress=progress)
    model = model_of(reference.mission)
    states = model.starts(np.random.default_rng(seed).normal(size=(count, model.start_draws)))
    return complete_starts(reference, Starts(states + (reference.states[0] - model.start)), progress=progress)


@checked
def complete_starts(reference: Reference, starts: Starts, *, progress: Progress = silent) -> Starts:
    """`starts` with the figures of their optimal flights, solving for what they lack.

    A start from which the direct solver finds no flight can still be flown. It gets the reference's time of flight,
    and NaN as its cost and final mass.
    """
    if reference.has_costates:
        return neighbours.complete_starts(reference, starts, progress=progress)
    spent = starts.cost if reference.final_mass is None else starts.final_mass
    if starts.time_of_flight is not None and spent is not None:
        return starts
    stated = starts.time_of_flight
    times, costs, ends = _solved_from(reference, starts.states, stated, progress)
    masses = next(iter(model_of(reference.mission).motion.of("mass", list(ends.T))), None)
    return Starts(
        starts.states,
        np.nan_to_num(times, nan=reference.time_of_flight) if stated is None else stated,
        masses if starts.final_mass is None else starts.final_mass,
        costs,
    )
