"""The reference of a flight to an orbit: the best steering law that training finds in a world without errors."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.errors import NoSolutionError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.sensing import readings_of
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.training.mlp import GROUP
from gcnet.ground.training.spirals.flights import Plan
from gcnet.ground.training.spirals.scales import lyapunov_network, scales_of
from gcnet.ground.training.spirals.training import OVERTIME, Spirals, paths_of

MOST_REVOLUTIONS = 1_500  # by the estimate, so that any flight of 1,000 is taken
UPDATES, MOST_WORK = 600, 1_500_000  # the latter in steps, which bounds the time
PATIENCE = 3.0  # times the estimated time of flight
SWEEP, SAMPLES = 0.08, 2_400  # of the flight that is stored


def solve_spiral(mission: AnyMission, seed: int, progress: Progress) -> Reference:
    model = model_of(mission)
    assert model.engine
    scales, random = scales_of(model), generator(seed, Purpose.ROLLOUTS)
    if scales.revolutions > MOST_REVOLUTIONS:
        raise NoSolutionError(
            f"This flight takes about {scales.revolutions:,.0f} revolutions, and gcnet is made for up to 1,000. "
            "Check the thrust, the mass and any time of flight, or split the flight at an orbit on the way."
        )
    progress("Solving", 0, 1)
    network = lyapunov_network(model, TrainingSettings(width=32, activation="tanh"), seed)
    spirals, strength = Spirals(mission, network), model.engine.design
    deadline = (
        OVERTIME * model.duration if model.duration else PATIENCE * (scales.time / strength + 20.0 * scales.orbit.time)
    )
    plan = Plan(np.empty(0), 0.0, 0, scales.time, deadline, strength=strength)
    with threadpool_limits(1):
        first = spirals.fly(spirals.drawn(plan, GROUP, random))[0]
        usual_cost, count, total = float(np.abs(first.cost + first.last_cost).mean()), 0, UPDATES
        while usual_cost and count < total:
            spirals.update(spirals.drawn(plan, GROUP, random), usual_cost, count, total)
            total = min(total, MOST_WORK // spirals.tape.steps) if count == UPDATES // 20 else total
            progress("Solving", count := count + 1, total)
        (nominal,) = spirals.drawn(plan._replace(coarse=SWEEP, fine=SWEEP), GROUP, random)
        nominal.normal[:] = 0.0
        outcome, (path,) = paths_of(spirals, nominal, 1)
    if len(path) < 2:
        raise NoSolutionError("The start is already on the target orbit. Check both, and the tolerances.")
    _refuse_a_miss(
        spirals, bool(outcome.arrived[0]), float(outcome.time[0]), outcome.shares[0].tolist(), path[-1].tolist()
    )
    path = path[np.unique(np.r_[: len(path) : math.ceil(len(path) / SAMPLES), len(path) - 1])]
    states, time = np.ascontiguousarray(path[:, : len(model.x)]), float(path[-1, -1])
    commands = spirals.network(network, spirals.weights)(readings_of(model, states))
    commands[:, 3] *= strength
    mass = next(iter(model.motion.of("mass", states[-1].tolist())), None)
    cost = time if model.cost.name == "time" else float(outcome.cost[0] + outcome.last_cost[0])
    cost = float(states[0, model.motion.mass[0]]) - mass if mass and model.cost == ("propellant", "kg") else cost
    return Reference(mission, time, mass, (), path[:, -1].copy(), states, commands, stated_cost=cost)


def _refuse_a_miss(spirals: Spirals, arrived: bool, time: float, shares: list[float], last: list[float]) -> None:
    model, scales = spirals.model, scales_of(spirals.model)
    if not np.isfinite(last).all():
        raise NoSolutionError(
            "No flight to the orbit was found: the rates are not numbers on the way. Check the model."
        )
    if not arrived or time > (model.duration or math.inf):
        left = float(scales.sizes(np.array([last]))[0]) * scales.orbit.speed
        found = (
            f"arrives after {time / 86_400:.4g} days"
            if arrived
            else f"is {left:.3g} m/s from it after {time / 86_400:.4g} days"
        )
        remedy = (
            "Allow more time, or give more thrust."
            if model.duration
            else "Widen the tolerances, or leave free an element that other forces move faster than the engine can."
        )
        raise NoSolutionError(f"No flight to the orbit was found: the best one {found}. {remedy}")
    if broken := [
        limit.name
        for limit, share in zip(spirals.tape.step.limits, shares, strict=True)
        if share > 1.0 and limit.judged
    ]:
        raise NoSolutionError(f"No flight to the orbit was found that keeps `{broken[0]}`. Loosen that limit.")
