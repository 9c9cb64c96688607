"""Examples in a tube round a flight, labelled by the linear-quadratic regulator that leads back to it.

Optimal flights alone lie on a thin sheet, and a network cloned from them does not know what to do beside it. The
weights follow Bryson's rule: a deviation costs its square over the size that it may have. Where the time of flight is
free, a stretch θ of the time to go is one more state, and each deviation is given the θ that suits it best, so that
being early or late is no error.
"""

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import Finish
from gcnet.core.symbolic.sensing import per_state
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, by_rows
from gcnet.ground.teachers.direct.runge_kutta import sample
from gcnet.ground.teachers.direct.sizes import Sizes, same_unit

HOLD = 3.0  # loop times for which the regulator holds a command, which keeps its gains below what the loop can bear
STEPS = (12, 240)  # fewest and most, in a flight
WIDTH = 0.12  # of the way that a state has still to go: the tube's radius
ALLOWED = 1.5  # radii: the deviation that costs as much as the whole authority
FIRMNESS = 20.0  # a miss of one tolerance at the end costs as much as this many steps at the whole authority
STRETCH = 0.3  # the θ that costs as much
DELAY = 1.0  # of the time of flight: the shift along the flight that costs as much
AMPLITUDES = (0.1, 2.0)  # of the deviations, in radii; drawn evenly in the logarithm


class Tube:
    def __init__(self, form: Formulation, sizes: Sizes, duration: float) -> None:
        self.form, self.sizes = form, sizes
        self.steps = int(np.clip(duration / (HOLD * sizes.loop), *STEPS))
        rates = ca.substitute(form.rates, form.v, form.tight)
        slopes = ca.horzcat(ca.jacobian(rates, form.x), rates, ca.jacobian(rates, form.steering))
        self._slopes = ca.Function("slopes", [form.x, form.steering], [ca.densify(ca.vec(slopes))])
        firmness = 0.5 * ca.hessian(ca.sumsqr(form.misses), form.x)[0]
        self._firmness = ca.Function("firmness", [form.x, form.v], [ca.densify(firmness)])

    def examples(self, flight: Flight, count: int, rng: np.random.Generator, law: ca.Function | None = None) -> Array:
        """Rows of the states, any time to go and the commands, denser towards the end. Those may be a `law`'s own."""
        form, steering = self.form, self.form.steering.numel()
        gains, shapes = self._regulator(flight)
        left = np.interp(rng.uniform(size=count), [0.0, 0.1, 0.25, 1.0], [0.0, 0.025, 0.12, 1.0])
        step, time_to_go = np.minimum((1.0 - left) * self.steps, self.steps - 1).astype(int), left * flight.duration
        states, controls = self._smoothly(flight, flight.duration - time_to_go)
        amplitude = np.exp(rng.uniform(np.log(AMPLITUDES[0]), np.log(AMPLITUDES[1]), (count, 1)))
        deviations = amplitude * np.einsum("kij,kj->ki", shapes[step], rng.normal(size=states.shape))
        states = states + deviations * form.unit
        steered = controls[:, :steering] - self.sizes.authority * np.einsum("kij,kj->ki", gains[step], deviations)
        commands = by_rows(law, states) if law else form.actuators.commands(states, steered, time_to_go)
        examples = np.column_stack([states, *[time_to_go] * form.timed, commands])
        sound = np.isfinite(examples).all(axis=1)  # a law may be undefined beside its flights
        return np.resize(examples[sound], examples.shape)

    def _smoothly(self, flight: Flight, times: Array) -> tuple[Array, Array]:
        """States and controls, the latter without their steps from one interval to the next."""
        middles, nodes = 0.5 * (flight.times[1:] + flight.times[:-1]), np.linspace(0.0, flight.duration, 2 * self.steps)
        states = sample(self.form, flight, nodes)[0]
        return CubicSpline(nodes, states)(times), np.column_stack(
            [np.interp(times, middles, c) for c in flight.controls.T]
        )

    def _regulator(self, flight: Flight) -> tuple[Array, Array]:
        """For each step, the gain from scaled deviations to authorities, and the map from a unit ball to the tube."""
        form, n, m = self.form, len(self.form.unit), self.form.steering.numel()
        span = flight.duration / self.steps
        states, controls = self._smoothly(flight, span * (np.arange(self.steps) + 0.5))
        slopes = self._slopes(states.T, controls[:, :m].T).full().T.reshape(self.steps, -1, n).transpose(0, 2, 1)
        scales = np.concatenate([form.unit, [not form.timed], self.sizes.authority]) / form.unit[:, None]
        held = expm(np.pad(np.nan_to_num(slopes) * scales * span, ((0, 0), (0, 1 + m), (0, 0))))[:, : n + 1]

        at_end = self._firmness(flight.states[-1], flight.controls[-1]).full() * np.outer(form.unit, form.unit)
        values, vectors = np.linalg.eigh(np.nan_to_num(at_end) * np.outer(~form.spent, ~form.spent))
        at_end = (vectors * values.clip(0.0)) @ vectors.T
        radii = self._radii(states, flight.states[-1], np.diag(at_end))
        weights = np.eye(n) * (~form.spent / (ALLOWED * radii) ** 2)[:, None, :]
        weights = np.concatenate([weights, FIRMNESS * (at_end + weights[-1:])])
        if form.model.finish is Finish.EVENT:
            flow = slopes[:, :, n] / form.unit * (DELAY * flight.duration)
            weights = _across(weights, np.vstack([flow, flow[-1:]]))
        weights = np.pad(weights, ((0, 0), (0, 1), (0, 1)))
        weights[:, n, n] = STRETCH**-2
        prices = np.eye(m) + form.actuators.stiffness(controls[:, :m])

        future, gains = weights[-1], np.empty((self.steps, m, n))
        for k in reversed(range(self.steps)):
            motion, push = held[k, :, : n + 1], held[k, :, n + 1 :]
            gain = np.linalg.solve(prices[k] + push.T @ future @ push, push.T @ future @ motion)
            closed = motion - push @ gain
            future = weights[k] + gain.T @ prices[k] @ gain + closed.T @ future @ closed
            gains[k] = gain[:, :n] - np.outer(gain[:, n], future[n, :n]) / future[n, n]

        # The tube is flattened where the regulator is stiff, so that few of its commands are clipped.
        asked = gains * radii[:, None, :]
        values, vectors = np.linalg.eigh(np.eye(n) + asked.transpose(0, 2, 1) @ asked)
        return gains, radii[:, :, None] * vectors / np.sqrt(values)[:, None, :]

    def _radii(self, states: Array, last: Array, firmness: Array) -> Array:
        """Scaled, for each step and state: they shrink with the way still to go, down to the tolerance at the end."""
        form = self.form
        together = same_unit([state.unit for state in form.model.states])
        way = np.maximum.accumulate(np.sqrt((states - last) ** 2 @ together)[::-1])[::-1] / form.unit
        whole = np.maximum(way[0], 0.1)
        tolerance = (together * firmness).max(1).clip(1e-300) ** -0.5
        last_radius = np.where(tolerance < 1.0, 0.7 * tolerance, np.where(form.ending, 0.003, 0.05) * whole)
        return np.asarray(WIDTH * way + last_radius + 2.0 * per_state(form.model, form.model.noise) / form.unit)


def _across(weights: Array, flow: Array) -> Array:
    """Weights that forgive a deviation along the flow. Otherwise a lander that seems to be too low would climb."""
    pulled = np.einsum("kij,kj->ki", weights, flow)
    return np.asarray(
        weights - pulled[:, :, None] * pulled[:, None, :] / (1.0 + np.vecdot(flow, pulled))[:, None, None]
    )
