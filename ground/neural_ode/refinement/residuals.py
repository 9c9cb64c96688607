"""The misses at arrival that refinement minimises, each divided by what the mission allows."""

from dataclasses import dataclass, replace

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.mission.two_body import problem_of
from gcnet.core.network.definition import Network
from gcnet.core.reference.definition import Reference
from gcnet.ground.neural_ode.refinement.adjoint import GRADIENT_STRIDE, Adjoint, Sensitivities
from gcnet.ground.neural_ode.refinement.closed_loop import closed_loop_of
from gcnet.ground.neural_ode.refinement.neural_ode import Cases, Flown
from gcnet.ground.neural_ode.refinement.variational import Variational
from gcnet.ground.settings import RefinementSettings
from gcnet.ground.training.mlp import KernelController, Reals
from gcnet.sim.flight.loop import fly_block

EXTRA_PROPELLANT = 0.1  # counts as much as the miss allowed, unless the mission sets its own limit
FAILED = 1e6  # the residual of a flight that did not end


@dataclass(frozen=True, eq=False)
class Trial:
    """A network's flights. `errors` are the final states less the optimal ones, scaled, one flight a row.

    They include `defect`: how far the sampled flight loop ended from the smooth flight, where it was flown.
    """

    network: Network
    cases: Cases
    flown: Flown
    defect: Array | float
    errors: Array
    residuals: Array


class Misses:
    """Flies networks, and weights and differentiates their misses."""

    def __init__(self, reference: Reference, settings: RefinementSettings) -> None:
        self.problem = problem = problem_of(reference.mission)
        stride = 1 if settings.optimiser == "levenberg-marquardt" else GRADIENT_STRIDE
        self.source: Sensitivities = (
            Adjoint(problem, settings.tolerance, stride=stride)
            if settings.sensitivities == "adjoint"
            else Variational(problem, settings.tolerance)
        )
        position, velocity = problem.tolerance
        weights = [settings.position_weight / position] * 3 + [settings.velocity_weight / velocity] * 3
        if reference.final_mass is not None:
            allowed = problem.mission.requirements.extra_propellant or EXTRA_PROPELLANT
            weights.append(
                problem.throttled * settings.propellant_weight / allowed / (problem.mass - reference.final_mass)
            )
        self.weights = np.array(weights) * problem.state_unit

    def _slide(self, cases: Cases, flown: Flown) -> Array:
        """For each flight, the matrix that moves a small error along the flight to where it ends."""
        slide = np.tile(np.eye(self.problem.states), (len(cases), 1, 1))
        if cases.to_cutoff:
            rates = np.nan_to_num(flown.rates[-1].T, nan=1.0)
            braking = rates[:, 3:6] / (rates[:, 3:6] ** 2).sum(1, keepdims=True)
            slide[:, :, 3:6] -= rates[:, :, None] * braking[:, None]
        return slide

    def _trial(self, network: Network, cases: Cases, flown: Flown, defect: Array | float) -> Trial:
        errors = flown.ends + defect
        errors[:, :6] -= self.problem.target
        if cases.starts.final_mass is not None:
            errors[:, 6] -= cases.starts.final_mass / self.problem.mass
        residuals = np.clip(np.nan_to_num(errors * self.weights, nan=FAILED), -FAILED, FAILED)
        return Trial(network, cases, flown, defect, errors, residuals)

    def fly(self, network: Network, cases: Cases, *, sampled: bool = False, judging: bool = False) -> Trial:
        """With `sampled`, the misses are those of the flight loop itself, with its held commands and its noise.

        A trial for `judging` needs no derivatives, so there a sampled flight counts even if its smooth one failed.
        """
        problem, flown = self.problem, self.source.fly(network, cases)
        if not sampled:
            return self._trial(network, cases, flown, 0.0)
        durations = np.fmin(flown.times[-1] * problem.time, 2 * cases.durations) if cases.to_cutoff else cases.durations
        controller = KernelController(network)
        block = fly_block(
            problem.mission, controller, cases.starts.states, durations, errors=cases.errors, monitor=False
        )
        if judging and not cases.to_cutoff:
            lost = ~np.isfinite(flown.ends).all(1)
            flown.ends[lost] = block.states[lost] / problem.state_unit
        defect = np.where(block.failed[:, None], np.nan, block.states / problem.state_unit - flown.ends)
        return self._trial(network, cases, flown, np.einsum("fij,fj->fi", self._slide(cases, flown), defect))

    def retry(self, trial: Trial, network: Network) -> Trial:
        """The same cases with a network close to the trial's, whose defect therefore still holds."""
        return self._trial(network, trial.cases, self.source.fly(network, trial.cases), trial.defect)

    def derivatives(self, trial: Trial, mixes: Array) -> Reals:
        """The derivatives by the weights of ``mixes @ residuals``: (flights, rows, weights)."""
        weightings = (mixes * self.weights) @ self._slide(trial.cases, trial.flown)
        with np.errstate(over="ignore", invalid="ignore"):  # as those of a chattering flight do
            derivatives = self.source.derivatives(trial.network, trial.cases, trial.flown, weightings)
            sizes = np.einsum("frw,frw->f", derivatives, derivatives)
        derivatives[~np.isfinite(sizes + trial.errors.sum(1))] = 0.0
        return derivatives

    def features(self, trial: Trial, count: int) -> Array:
        """About `count` rows of what the first layer saw along the flights."""
        flown = replace(trial.flown, taken=trial.flown.taken & np.isfinite(trial.flown.ends).all(1))
        steps, flights = np.nonzero(flown.taken)
        chosen = np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(int)
        steps, flights = steps[chosen], flights[chosen]
        to_go = trial.cases.durations[flights] / self.problem.time - flown.times[steps, flights]
        sensed = np.vstack([flown.states[steps, :, flights].T, *[to_go] * self.problem.fixed_time])
        features: Array = closed_loop_of(self.problem, trial.network).compiled_features(np.ascontiguousarray(sensed)).T
        return features

    def missed(self, trial: Trial) -> int:
        errors = (trial.errors * self.problem.state_unit)[:, :6].reshape(-1, 2, 3)
        return int((~(np.linalg.norm(errors, axis=2) <= self.problem.tolerance).all(axis=1)).sum())

    def summary(self, trial: Trial) -> dict[str, float]:
        """The mean misses in SI units, of the flights that ended, and the count of the others."""
        ended = np.isfinite(trial.errors).all(1)
        errors, count = trial.errors[ended] * self.problem.state_unit, max(int(ended.sum()), 1)
        return {
            "position_error_m": float(np.linalg.norm(errors[:, :3], axis=1).sum() / count),
            "velocity_error_m_s": float(np.linalg.norm(errors[:, 3:6], axis=1).sum() / count),
            "failed": int((~ended).sum()),
        }
