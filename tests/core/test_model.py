import math

import heyoka as hy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.landers import lander

from gcnet.core.mission.building import model_of
from gcnet.core.symbolic.conditions import conditions_of, draw_count
from gcnet.core.symbolic.hold import Hold


def evaluate(model, outputs, x, u=(0, 0, 0, 0), previous=(0, 0, 0, 0), w=(0, 0, 0, 0), site=(0, 0, 0), **errors):
    p = [errors.get(parameter.name, parameter.nominal) for parameter in model.parameters]
    names = [*model.x, *model.u, *model.previous, *model.w, *model.site, *model.p]
    return hy.cfunc(outputs, names, compact_mode=True)(np.array([*x, *u, *previous, *w, *site, *p], float))


def held(model, span, substeps=1, **values):
    state, effort, cost, time, touched = model.x, model.w, 0.0, 0.0, 0.0
    for _ in range(substeps):
        step = hy.expression(span / substeps) * (1.0 - touched)
        hold = Hold(model, state, effort, model.effort, step, {}, lambda found: found)
        state, effort, cost = hold.state, hold.effort, cost + hold.summed[-1]
        time, touched = time + hold.part * step, touched + hold.touched
    return evaluate(model, [*state, cost, time, touched], **values)


def test_a_burn_follows_the_rocket_equation_along_the_turned_direction():
    model, turn = model_of(lander()), [0.01, -0.02, 0.03]
    errors = {"thrust": 1.1, **{f"pointing_{axis}": value for axis, value in zip("xyz", turn, strict=True)}}
    after = held(model, 2.0, x=[0, 0, 900, 0, 0, 0, 1000], u=[0.6, 0, 0.8, 0.5], **errors)
    burnt = 2.0 * 1.1 * 0.5 * 8000 / 2000
    gained = 2000 * math.log(1000 / (1000 - burnt)) * Rotation.from_rotvec(turn).apply([0.6, 0, 0.8])
    assert after[3:6] == pytest.approx(gained - [0, 0, 2 * 3.7], abs=1e-8)
    assert after[6:] == pytest.approx([1000 - burnt, burnt, 2.0, 0.0])


@pytest.mark.parametrize("substeps", [1, 3])
def test_a_fall_ends_at_the_ground(substeps):
    after = held(model_of(lander()), 0.2, substeps, x=[0, 0, 0.1, 0, 0, -1, 1000])
    speed = math.sqrt(1 + 2 * 3.7 * 0.1)
    assert after[[2, 5, 8, 9]] == pytest.approx([0.0, -speed, (speed - 1) / 3.7, 1.0], abs=1e-9)


def test_a_lagging_engine_gives_the_impulse_of_a_first_order_response():
    model = model_of(lander(spacecraft={"thrust_lag": 0.5}))
    after = held(model, 1.0, 2, x=[0, 0, 900, 0, 0, 0, 1000], u=[0, 0, 1, 1])
    assert after[7] == pytest.approx(4.0 * (1.0 - 0.5 * (1 - math.exp(-2))))


def test_limits_are_measured_from_the_moved_site():
    model, lean = model_of(lander()), math.radians(20)
    command = [math.sin(lean), 0, math.cos(lean), 0.5]
    values = {"x": [155, 0, 0, 0, 0, -1, 900], "u": command, "previous": [0, 0, 1, 1], "site": [150, 0, 0]}
    found = evaluate(model, [measure.value for measure in model.measures], **values)
    expected = {"position": 5, "velocity": 0, "arrival_tilt": lean, "dry_mass": 900, "glide_slope": 0}
    expected |= {"minimum_thrust": 4000, "tilt": lean, "slew": lean / 0.25}
    assert dict(zip([measure.name for measure in model.measures], found, strict=True)) == pytest.approx(expected)


def test_starts_fill_their_box_and_diverts_their_circle():
    model = model_of(lander())
    drawn = conditions_of(model, np.random.default_rng(0).normal(size=(4000, draw_count(model))), model.start)
    assert np.ptp(drawn.starts[:, :3], axis=0) == pytest.approx([200, 200, 40], rel=0.01)
    assert np.mean(np.linalg.norm(drawn.sites, axis=1) < 20) == pytest.approx(0.25, abs=0.03)
    assert not drawn.sites[:, 2].any()
    assert 150 <= drawn.divert_below.min() < drawn.divert_below.max() <= 300
