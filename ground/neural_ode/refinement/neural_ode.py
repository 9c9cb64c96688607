"""Flying the Neural ODE with a few hundred Runge–Kutta steps, in place of tens of thousands of guidance periods.

A command held for a period h acts, to first order in h, like continuous feedback on the state of h/2 earlier. That
`lag` lets the smooth system stand in for the sampled one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.integrate import RK45 as DormandPrince
from scipy.spatial.transform import Rotation

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.two_body import Problem, problem_of
from gcnet.core.network.definition import Network
from gcnet.core.starts.definition import Starts
from gcnet.ground.neural_ode.refinement.closed_loop import closed_loop_of
from gcnet.ground.training.mlp import KernelController
from gcnet.sim.flight.dispersions import Errors, no_errors

USUAL_TOLERANCE = 1e-5
LONGEST_STEP = 0.015  # of the flight, at the usual tolerance: no burn is stepped over
ARRIVAL_STEP, ARRIVAL_SPAN = 0.2, 0.004  # steps shrink with the time to go as the gains rise, down to this span
ARRIVAL_SHARE = 0.03  # of the flight: its end, where the gains change faster than the states show
MOST_STEPS = 3_000
CUTOFF_WINDOW = 0.15  # of the flight, either side of t*


@dataclass(frozen=True, eq=False)
class Cases:
    """Flights to make: starts with their times of flight, their errors, and the feedback's lag in seconds.

    With `to_cutoff` each ends where its velocity is nearest the target's, rather than at its time of flight.
    """

    starts: Starts
    errors: Errors
    lag: float = 0.0
    to_cutoff: bool = False

    @classmethod
    def of(cls, problem: Problem, starts: Starts) -> "Cases":
        """Continuous feedback without errors."""
        return cls(starts, no_errors(problem.mission, len(starts)))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, flights: Any) -> "Cases":
        return replace(self, starts=self.starts[flights], errors=self.errors[flights])

    @property
    def durations(self) -> Array:
        assert self.starts.time_of_flight is not None
        return self.starts.time_of_flight

    @property
    def constants(self) -> Array:
        """Those of `ClosedLoop`, one flight a column."""
        turns = Rotation.from_rotvec(self.errors.of("pointing").T).as_matrix()
        thrust, exhaust_speed = (problem := problem_of(self.errors.mission)).parameters()[-2:]
        engine = thrust * self.errors.of("thrust"), np.full(len(self), exhaust_speed)
        return np.vstack([self.errors.of("truth") * problem.world_scale[:, None], *engine, turns.reshape(-1, 9).T])

    @property
    def bias(self) -> Array:
        """What navigation adds to each state, one flight a column."""
        return self.errors.of("position_bias", "velocity_bias", "mass_bias")[: self.starts.states.shape[1]]


@dataclass(frozen=True, eq=False)
class Flown:
    """Scaled times (steps, flights), states and rates (steps, states, flights) after every step that was tried.

    `taken` says which of them belong to each flight. A flight that failed ends in NaN.
    """

    times: Array
    states: Array
    rates: Array
    taken: Flags

    @property
    def ends(self) -> Array:
        """The final states, one flight a row."""
        return self.states[-1].T

    def path(self, flight: int, stride: int) -> tuple[Array, Array, Array]:
        """One flight's times, and its states and rates in columns, at both ends and the middle of every step.

        Before arrival, `stride` steps count as one.
        """
        steps = np.flatnonzero(self.taken[:, flight])
        kept = self.times[steps, flight] >= (1.0 - ARRIVAL_SHARE) * self.times[-1, flight]
        kept[::stride] = True
        steps = steps[kept]
        t, x, v = self.times[steps, flight], self.states[steps, :, flight].T, self.rates[steps, :, flight].T
        times, (states, rates) = np.empty(2 * len(t) - 1), np.empty((2, len(x), 2 * len(t) - 1))
        times[::2], states[:, ::2], rates[:, ::2] = t, x, v
        step, mean_rate = np.diff(t), 0.5 * (v[:, :-1] + v[:, 1:])
        times[1::2] = t[:-1] + 0.5 * step
        states[:, 1::2] = 0.5 * (x[:, :-1] + x[:, 1:]) - 0.125 * step * np.diff(v)  # cubic Hermite interpolation
        rates[:, 1::2] = mean_rate
        return times, states, rates


def sensed_along(problem: Problem, cases: Cases, flight: int, times: Array, states: Array, rates: Array) -> Array:
    """What guidance is given along one flight's path, in scaled columns."""
    lag = cases.lag / problem.time
    sensed = states + (cases.bias[:, flight] / problem.state_unit)[:, None] - lag * rates
    return np.vstack([sensed, cases.durations[flight] / problem.time - times + lag]) if problem.fixed_time else sensed


class _Rates:
    """The right-hand side for a block of flights. Write the states to `stage`, then call."""

    def __init__(self, problem: Problem, network: Network, cases: Cases, dtype: DTypeLike) -> None:
        loop, n = closed_loop_of(problem, network), problem.states
        self.arguments = np.vstack([np.empty((n + problem.commands, len(cases))), cases.constants])
        self.stage, self.dynamics, self.lag = self.arguments[:n], loop.compiled_rates, cases.lag / problem.time
        self.bias = cases.bias / problem.state_unit[:, None]
        self.exact = not (self.lag or self.bias.any() or problem.fixed_time)
        self.inputs = self.stage if self.exact else np.empty((problem.inputs, len(cases)))
        self.sensed, self.time_to_go = self.inputs[:n], self.inputs[n:]
        scaled = replace(network, origin=network.origin / loop.unit, scale=network.scale * loop.unit)
        self.controller = KernelController(scaled, dtype)
        self.command = self.controller.bind(self.inputs, self.arguments[n : n + problem.commands])

    def __call__(self, time_to_go: Array, rates: Array) -> None:
        if not self.exact:
            np.add(self.stage, self.bias, out=self.sensed)
            self.time_to_go[:] = time_to_go
        self.command()
        self.dynamics(self.arguments, outputs=rates)
        if self.lag:
            self.sensed -= self.lag * rates
            self.time_to_go += self.lag
            self.command()
            self.dynamics(self.arguments, outputs=rates)


def _time_to_cutoff(problem: Problem, state: Array, rates: Array, to_go: Array, durations: Array) -> Array:
    velocity, acceleration = state[3:6] - problem.target[3:, None], rates[3:6]
    braking = -(velocity * acceleration).sum(0) / (acceleration * acceleration).sum(0)
    window = CUTOFF_WINDOW * durations
    return np.where(to_go > window, to_go, np.clip(braking, 0.0, np.maximum(to_go + window, 0.0)))


def fly_smooth(
    problem: Problem, network: Network, cases: Cases, tolerance: float, dtype: DTypeLike = np.float32
) -> Flown:
    """Integrate the Neural ODE of every case with Dormand and Prince's pair, each flight at its own step length.

    `tolerance` is the error allowed in a step, as a share of the miss that the mission allows.
    """
    evaluate, durations = _Rates(problem, network, cases, dtype), cases.durations / problem.time
    stage, state = evaluate.stage, np.ascontiguousarray((cases.starts.states / problem.state_unit).T)
    slopes = np.empty((7, *state.shape))
    flat_stage, flat_slopes = stage.reshape(-1), slopes.reshape(7, -1)
    tableau = [*(row[:k] for k, row in enumerate(DormandPrince.A) if k), DormandPrince.B]
    reaches = np.append(DormandPrince.C[1:], 1.0)[:, None]
    allowed = tolerance * np.repeat(problem.tolerance, 3)[:, None] / problem.state_unit[:6, None]
    fineness = (tolerance / USUAL_TOLERANCE) ** 0.2
    longest, span = fineness * LONGEST_STEP * durations, ARRIVAL_SPAN * durations
    shortest = 1e-3 * longest

    time, step, flying = np.zeros(len(cases)), 0.1 * longest, np.ones(len(cases), bool)
    stage[:] = state
    evaluate(durations, slopes[0])
    log = [(time, state, slopes[0].copy(), flying)]
    with np.errstate(all="ignore"):
        while flying.any() and len(log) < MOST_STEPS / min(fineness, 1.0):
            left = to_go = durations - time
            if cases.to_cutoff:
                left = _time_to_cutoff(problem, state, slopes[0], to_go, durations)
            step = np.minimum(np.minimum(step, longest), fineness * ARRIVAL_STEP * (left + span))
            last = step >= left
            step = np.where(flying, np.where(last, left, step), 0.0)
            for k, (weights, stage_to_go) in enumerate(zip(tableau, to_go - reaches * step, strict=True), 1):
                np.dot(weights, flat_slopes[:k], out=flat_stage)
                stage *= step
                stage += state
                evaluate(stage_to_go, slopes[k])
            error = step * np.abs((DormandPrince.E @ flat_slopes).reshape(state.shape)[:6] / allowed).max(0)
            taken = flying & ~((error > 1.0) & (step > shortest))
            time, state = time + step * taken, np.where(taken, stage, state)
            np.copyto(slopes[0], slopes[6], where=taken)
            flying = flying & ~(taken & (last | np.isnan(error)))
            step = np.maximum(step * np.minimum(np.maximum(0.85 * error**-0.2, 0.2), 3.0), shortest)
            log.append((time, state, slopes[0].copy(), taken))
    state[:, flying] = np.nan
    return Flown(*map(np.array, zip(*log, strict=True)))
