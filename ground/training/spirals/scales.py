"""The scales of a flight to an orbit, and the network that they give, which is a Lyapunov law until it is trained."""

import math
from dataclasses import replace
from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import NUMPY, Slew
from gcnet.core.network.definition import Layer, Network
from gcnet.core.network.orbit_blocks import Elements, Osculating, Primer
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import readings_of
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import TrainingSettings
from gcnet.ground.training.cloning import with_layers

DAMPING = 1.25  # in pushes: the `soft` that damps the last of an error about critically
HELD = 4.0  # times the radians by which a command is late: a smaller `soft` would ring
RESERVE = 0.02  # of a deadline
PLACES = 64  # on an orbit, to average over


class Scales:
    """Speeds are in circular speeds of the target.

    `push` is the speed that the engine gives in a radian there, and `wobble` the swing that other forces give the
    osculating elements: at the start, and at the target. `time` and `revolutions` are estimates for the whole flight.
    """

    def __init__(self, model: SymbolicModel) -> None:
        assert model.orbit
        self.model, self.orbit = model, (orbit := model.orbit)
        formulas = model.sunlit([*model.rates, model.cost_rate])
        self._rates = hy.cfunc(formulas, [*model.x, *model.w, *model.p], opt_level=0, batch_size=1)
        self.burning, coasting = (self._rates_at(model.start[None], throttle)[0] for throttle in (1.0, 0.0))
        self.push = float(np.linalg.norm((self.burning - coasting)[3:6])) * orbit.time / orbit.speed
        self.floor, first = 0.05 * self.push, Osculating(NUMPY, model.start[:6] * orbit.scale, orbit.goal, 0.0)
        self.size = max(float(self.sizes(model.start[None])[0]), self.push)
        self.time = model.duration or self.size / self.push * orbit.time
        self.revolutions = self.time / orbit.time * (0.5 * (first.speed + 1.0)) ** 3 / (2.0 * math.pi)
        circle = np.append([*first.normal], np.zeros(3))
        self.wobble = self._wobble(np.array([*first.momentum, *first.shape])) * first.speed, self._wobble(circle)

    def _rates_at(self, states: Array, throttle: float) -> Array:
        constants = np.tile([throttle, 0.0, 0.0, throttle, *self.model.nominal_parameters], (len(states), 1))
        return np.asarray(self._rates(np.ascontiguousarray(np.hstack([states, constants]).T)).T)

    def _wobble(self, slow: Array) -> float:
        states = np.tile(self.model.start, (PLACES, 1))
        states[:, :6] = Elements.anywhere_on(np.tile(slow, (PLACES, 1))) / self.orbit.scale
        radius = np.linalg.norm(states[:, :3], axis=1, keepdims=True)
        relative = self._rates_at(states, 0.0)[:, 3:6] * radius**2 / self.orbit.mu + states[:, :3] / radius
        return float(np.linalg.norm(relative, axis=1).mean())

    def sizes(self, states: Array) -> Array:
        """Edelbaum's estimate of the speed to be gained from each of these."""
        return np.asarray(Osculating(NUMPY, (states[:, :6] * self.orbit.scale).T, self.orbit.goal, self.floor).size)

    def deadline(self, errors: bool) -> float:
        """By when a flight aims to have arrived, where the time is given.

        With `errors`, any outages may still come, and a burn that one prevents waits half a revolution for its place.
        """
        given, outages = self.model.duration or math.inf, errors * self.model.outages
        lost = outages * self.model.outage_duration + bool(outages) * math.pi * self.orbit.time
        return max(given - lost, 0.5 * given)


scales_of = lru_cache(maxsize=8)(Scales)


def lyapunov_network(model: SymbolicModel, settings: TrainingSettings, seed: int) -> Network:
    """Its outputs are zero. Its layers ignore the position and the velocity, of which the features tell enough."""
    assert model.engine
    scales, start = scales_of(model), readings_of(model, model.start[None])[0]
    orbit, moved = scales.orbit, model.start + scales.time * scales.burning[: len(model.x)]
    change = np.abs(readings_of(model, np.r_[model.start[:6], moved[6:]][None])[0] - start)
    origin, scale = np.r_[np.zeros(6), start[6:]], 1.0 / np.where(change, change, np.maximum(np.abs(start), 1.0))
    scale[:6], reach, clock = orbit.scale, 0.0, 0
    if model.cost.name != "time" and model.countdown:
        (clock, rate), reach = model.countdown, scales.push * scales.time / orbit.time
        origin[clock], scale[clock] = start[clock] + rate * (1.0 - RESERVE) * scales.deadline(True), -rate / scales.time
    late = (model.period + model.latency + model.lag) / orbit.time
    near, soft = max(3.0 * scales.push, scales.wobble[1]), scales.push * max(DAMPING, HELD * late)
    features = Elements(tuple(orbit.goal), scales.floor, 2.0 / scales.size, near, reach, clock)
    primer = Primer(features.goal, scales.floor, soft, min(model.engine.floor * (1.0 + 1e-6), 1.0), reach, clock)
    head: tuple[Primer | Slew, ...] = primer, *(block for block in model.head(scale) if isinstance(block, Slew))
    blank = Network(origin, scale, (), model.input_names, model.frame, model.period, head=head, features=(features,))
    layers = list(with_layers(blank, settings, generator(seed, Purpose.WEIGHTS)).layers)
    layers[0].weight[:, :6], layers[-1] = 0.0, Layer(0.0 * layers[-1].weight, layers[-1].bias)
    return replace(blank, layers=tuple(layers), controls=model.control_names)
