"""Conditional limits, final costs and the like, against a sled whose motion is known exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from support.hop import Scripted
from support.sled import SLED, missed, mission_of, sled

from gcnet import sim
from gcnet.core import InputError, load_starts
from gcnet.core.mission import as_python
from gcnet.core.mission.building import model_of
from gcnet.core.modelling import interp2, si
from gcnet.ground.training.tail import mean_of_worst, tail_of
from gcnet.report.flight_text import verdict_text
from gcnet.sim import Command
from gcnet.sim.campaigns import costs

GATES = """along={
    'begins': AtMost(lambda s: s.y - s.x, -32.95, when=lambda s: s.x > 33),
    'ends': AtLeast(lambda s: s.y - s.x, -13, when=lambda s: s.x**2 < 12.3**2),
    'inside': AtMost(lambda s: s.x + s.y, 99, when=lambda s: abs(s.x - 35) < 0.3),
    'never': AtMost(lambda s: s.x, 1, when=lambda s: s.y > 5),
    'idle': AtMost(lambda s: s.x, 1, when=lambda u: u.a > 0),
}, at_end={
    'far': Within(lambda s: s.x, '59.5 m', '6050 cm'),
    'left': AtMost(lambda s: s.x, 1, when=lambda s: s.y > 0.09),
}, cost=Cost('sum', 'm', lambda s: s.vx, at_end=lambda s: sqrt(s.x - 50))"""


def test_conditions_hold_from_and_to_their_very_moment_and_the_end_is_paid_for():
    verdict = sled(GATES, flights=64)
    flown, (x, y) = verdict.arrivals, verdict.arrivals.starts[:, :2].T
    found = flown.measured()
    for name, exact in {"begins": y - 33, "ends": y - 12.3, "inside": y + 35.3, "far_min": x + 60}.items():
        assert found[name] == pytest.approx(exact, abs=1e-3)
    assert (found["never"] == -np.inf).all()
    counts = {"begins": y > 0.05, "far_min": x < -0.5, "far_max": x > 0.5, "left": y > 0.09}
    assert missed(verdict) == {name: broken.sum() for name, broken in counts.items()}
    assert flown.costs == pytest.approx(60 + np.sqrt(x + 10))
    assert verdict.integrator.substeps == 1 and verdict.integrator.fraction < 1e-3


def test_a_final_cost_that_is_not_a_number_fails_its_flight():
    verdict = sled("cost=Cost('root', '', at_end=lambda s: maximum(sqrt(s.x - 60), 0))")
    assert verdict.met.tolist() == (verdict.arrivals.starts[:, 0] > 0).tolist()
    assert verdict.integrator.sufficient


def test_a_table_of_two_variables_is_scipys():
    random = np.random.default_rng(0)
    xs, ys, table = np.sort(random.random(5)), np.sort(random.random(4)), random.normal(size=(5, 4))
    peer = RegularGridInterpolator((xs, ys), table)
    for x, y in random.random((20, 2)):
        assert interp2(x, y, xs, ys, table) == pytest.approx(
            peer([np.clip(x, *xs[[0, -1]]), np.clip(y, *ys[[0, -1]])])[0]
        )
    model = model_of(
        mission_of("at_end={'a': AtMost(lambda s: interp2(s.x, s.y, [0, 2], [0, 1], [[0, 1], [2, 7]]), 9)}")
    )
    assert model.function_of([model.measures[0].value])(np.array([[1, 0.5, 0, 0]]))[0] == pytest.approx([2.5])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("along={'load': AtMost(lambda s: s.vx, '15 g')}", "may be a mass or a load"),
        ("parameters={'most': '3 g0'}", "standard_gravity"),
        ("along={'a': AtMost(lambda s: s.vx, 99, when=lambda s: s.x)}", "`when` as a comparison"),
        ("along={'a': AtMost(lambda s: s.vx, 9, when=lambda s: s.x < 5)}", "already broken"),
        ("along={'a': Within(lambda s: s.vx, 30, 10)}", "lower bound first"),
        ("cost=Cost('a', '', at_end=lambda u: u.a)", "depends on a control"),
        ("cost=Cost('a', '')", "is zero"),
        ("cost=Cost('a', '', lambda u: u.a, worst=5)", "from 1 %"),
        ("baseline=lambda s: [s.x, s.y]", "each of the 1 controls"),
        ("baseline=lambda s: log(s.x)", "baseline: is not a number"),
        ("at_end={'a': AtMost(lambda s: interp2(s.x, s.y, [0, 1, 2], [0, 1], np.eye(2)), 9)}", "3 rows of 2"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        model_of(mission_of(changes))


def test_grams_and_gravities_can_both_be_stated():
    assert si("15 standard_gravity") == pytest.approx(147.09975)
    assert model_of(mission_of("parameters={'mass': '27 g'}")).nominal_parameters[0] == 0.027


def test_any_function_may_take_the_time_and_guidance_is_given_no_more(tmp_path):
    changes = """rates=lambda t, s, u: [s.vx, s.vy, 0, u.a + 0.01 * t],
    cost=Cost('late', '', lambda t: t, at_end=lambda t: t),
    along={'stay': AtLeast(lambda s: s.x, 44, when=lambda t: t >= 2.2),
    'off': AtMost(lambda u: u.a, 0, when=lambda t: t >= 2)}"""
    pushing = Scripted(lambda period, inputs: Command(np.full((1, inputs.shape[1]), 0.01 * (period < 4))))
    verdict = sled(changes, controller=pushing)
    flown, mission = verdict.arrivals, verdict.mission
    assert [each.name for each in model_of(mission).inputs] == ["x", "y", "vx", "vy", "time_to_go"]
    assert flown.states[:, 3] == pytest.approx(0.02 + 0.005 * 9)
    assert flown.costs == pytest.approx(4.5 + 3)
    assert missed(verdict) == {"stay": (flown.starts[:, 0] < 0).sum()}
    assert verdict.integrator.substeps == 1 and verdict.integrator.sufficient
    (tmp_path / "starts.csv").write_text("x [m],y [m],vx [m/s],vy [m/s]\n1,2,3,4\n")
    assert load_starts(tmp_path / "starts.csv", mission).states.tolist() == [[1, 2, 3, 4, 0]]


def test_the_baseline_flies_the_same_flights_within_its_bounds():
    changes = (
        "baseline=lambda s, t: {'a': where(t < 0.9, 5, 0)}, cost=Cost('push', 'm/s', lambda u: abs(u.a), worst='25 %')"
    )
    summary = sled(
        changes + ", controls={'a': Between(-1, 1, rate=1)}, at_end={'lane': AtMost(lambda s: s.y, 2.18)}"
    ).summary()
    both = summary["baseline"]
    # The command rises by 0.4975 a period, and falls likewise.
    assert both["baseline"]["mean_cost"] == pytest.approx(0.5 * 4 * 0.4975)
    assert (both["network"]["successes"], both["baseline"]["missed"]) == (24, {"lane": 24, "roughness": 24})
    assert "Baseline" in verdict_text(summary)


def test_the_baseline_turns_from_the_attitude_that_the_flight_begins_with():
    engine = "Thrust('9 m/s^2', slew_rate='0.2 rad/s', attitude=[0, 0, 1])"
    changes = (
        f"controls={{'n': {engine}}}, rates=lambda s, u: [s.vx, s.vy, u.n[0], u.n[1]], cost=Cost('t', 's', lambda u: 1)"
    )
    law = sim.Baseline(mission_of(changes + ", baseline=lambda s: [5, 0, 0]"))
    law.start(1)
    for period in (1, 2):
        assert np.arccos(law.command(np.ones((5, 1))).values[2, 0]) == pytest.approx(0.1 * period, rel=0.01)


@pytest.mark.parametrize("flights", [7, 1000, 5000])
def test_the_tail_of_the_costs_needs_no_more_memory_for_more_flights(flights, monkeypatch):
    monkeypatch.setattr(costs, "KEPT", 300)
    values, kept = np.random.default_rng(0).exponential(size=flights), costs.Costs()
    for part in np.array_split(values, 7):
        kept.add(part)
    found = kept.summary(SimpleNamespace(probability=0.99, tail=0.05))
    assert found["at_probability"] == np.quantile(values, 0.99, method="inverted_cdf")
    assert found["mean_of_worst"] == pytest.approx(np.sort(values)[-max(flights // 20, 1) :].mean())
    assert kept.summary(SimpleNamespace(probability=0.5, tail=None))["at_probability"] == pytest.approx(
        np.median(values), abs=0.15
    )


def test_trainings_weights_are_the_slope_of_the_worst_flights_mean():
    """Costs c(a) = a·z + z², whose worst 5 % have a mean that can be differenced."""
    z = np.random.default_rng(0).exponential(size=20_000)
    weights = tail_of(z + z * z, 0.05, 1.0, None).weights(z + z * z)
    slope = (mean_of_worst(1.01 * z + z * z, 0.05) - mean_of_worst(z + z * z, 0.05)) / 0.01
    assert (weights.mean(), (weights * z).mean()) == pytest.approx((1.0, 0.9 * slope + 0.1), rel=0.06)


def test_staying_somewhere_to_the_end_gives_the_aim():
    stay = "at_end={}, along={'stay': AtMost(lambda s: norm(s.x - 7, s.y), 0.5, when=lambda t: t > 2)}"
    assert model_of(mission_of(stay)).aim[:2] == pytest.approx([7, 0], abs=1e-2)
    assert np.isnan(model_of(mission_of(stay.replace("t > 2", "(t > 1) & (t < 2)"))).aim).all()


def test_a_model_in_memory_is_stored_with_all_that_it_states():
    names = {}
    exec(SLED.format(changes=GATES + ", baseline=lambda s, t: {'a': 0.1 * t - s.y}"), names)
    stored = model_of(as_python.mission_of(names["model"]))
    original, states = (
        model_of(mission_of(GATES + ", baseline=lambda s, t: [0.1 * t - s.y]")),
        np.array([[55, 0.2, 1, 1, 3]]),
    )
    found = [
        each.function_of([each.final_cost, *each.baseline, *(limit.excess for limit in each.measures)])(states)
        for each in (stored, original)
    ]
    assert found[0] == pytest.approx(found[1]) and found[0][0, :2] == pytest.approx([5**0.5, 0.1])
