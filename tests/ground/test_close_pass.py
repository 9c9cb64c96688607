"""Training on an orbit that is slow but for one brief pass, and that ends where it began."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gcnet.core import Layer, Reference
from gcnet.core.mission.building import model_of
from gcnet.core.modelling import AtLeast, AtMost, Between, Cost, Model, Normal, norm
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.ground.training.mlp import GROUP
from gcnet.ground.training.shaping import shaped_network
from gcnet.ground.training.step import Step
from gcnet.ground.training.tape import Stepping, Tape
from gcnet.ground.training.weights import flat_weights

FAR, NEAR = 1.9, 0.1  # the semi-major axis and μ are 1, so a revolution takes 2π
START = np.array([FAR, 0.0, 0.0, (NEAR / FAR) ** 0.5])


@cache
def coasted():
    model = Model(
        name="ellipse",
        states={"x y": "m", "vx vy": "m/s"},
        controls={"ax ay": Between(-0.01, 0.01)},
        rates=lambda s, u: {"x y": s["vx vy"], "vx vy": u["ax ay"] - s["x y"] / norm(s["x y"]) ** 3},
        starts={"x": Normal(FAR, 1e-3), "y": Normal(0.0, 1e-3), "vx": 0.0, "vy": START[3]},
        duration=2 * np.pi,
        cost=Cost("effort", "", lambda u: u.ax**2 + u.ay**2),
        at_end={"miss": AtMost(lambda s: norm(s.x - FAR, s.y), "1 cm")},
        along={"radius": AtLeast(lambda s: norm(s["x y"]), "5 cm")},
        period=2 * np.pi / 500,
    )
    times = np.linspace(0.0, 2 * np.pi, 501)
    path = solve_ivp(
        lambda _, x: [*x[2:], *-x[:2] / np.hypot(*x[:2]) ** 3], times[[0, -1]], START, t_eval=times, rtol=1e-10
    )
    reference = Reference(model, 2 * np.pi, None, (), times, path.y.T, np.zeros((501, 2)))
    blank = shaped_network(reference, np.column_stack([path.y.T, times[::-1]]))
    idle = replace(blank, layers=(Layer(np.zeros((4, blank.feature_count)), np.zeros(4)),))
    tape, model = Tape(Step(reference, idle), flights=GROUP), model_of(reference.mission)
    nominal = replace(
        conditions_of(model, np.zeros((GROUP, draw_count(model))), START), starts=np.tile(START, (GROUP, 1))
    )
    return tape.fly(flat_weights(idle), nominal, Stepping(10.0), 0, remember=True).shares[0], tape.steps


def test_strides_shorten_for_the_pass_alone_so_that_the_orbit_closes():
    shares, steps = coasted()
    assert shares[0] < 0.2
    assert steps < 150


def test_a_limit_that_is_as_far_at_the_end_as_at_the_start_keeps_its_margin_in_between():
    assert coasted()[0][1] == pytest.approx(1.0 - (NEAR - 0.05) / 0.01, abs=0.05)
