"""Verdicts against exact motions, and against missions that were written to fool them."""

import numpy as np
import pytest
from support.hop import reference_of
from support.linear_models import LinearModel
from support.models import FOLDER, edited
from support.sled import IDLE, missed, mission_of, sled, verdict_of

from gcnet.sim import Command
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.true_flights import fly_truly


@pytest.mark.parametrize("seed", range(4))
def test_every_flight_of_a_random_linear_model_gets_the_verdict_of_its_exact_motion(seed):
    model = LinearModel(seed)
    verdict = verdict_of(model.text, model, flights=200)
    flown, exact = verdict.arrivals, model.fly(verdict.arrivals.starts)
    slack = (model.limits - exact.values) * [1, -1, 1]
    succeeds = (slack >= 0).all(axis=1) & ((exact.depth >= 0) | (not model.by_event))
    clear = (np.abs(slack) > 0.01 * model.limits).all(axis=1) & (np.abs(exact.depth) > 0.01 * model.reach)
    assert verdict.integrator.sufficient
    assert clear.mean() > 0.8
    assert 0.1 < succeeds.mean() < 0.9
    assert verdict.met[clear].tolist() == succeeds[clear].tolist()
    assert flown.times[clear] == pytest.approx(exact.times[clear], abs=2e-3)


def test_the_audit_stops_at_a_surface_whose_height_is_rounded_as_coarsely_as_a_planets():
    far = "starts={'x': Between(-1, 1), 'y': Between(0, 9), 'vx': 1, 'vy': 0.3}, duration=None, within=9, at_end={}"
    mission = mission_of(far + ", ends_when=lambda s: norm(s.x + 6e6, s.y + 2e6) >= 6324561")
    flights = Campaign(reference_of(mission), IDLE, 0, None, 1).flights(np.arange(256))
    ends = np.vstack([fly_truly(flights[first : first + 8]).states for first in range(0, 256, 8)])
    assert np.hypot(ends[:, 0] + 6e6, ends[:, 1] + 2e6) == pytest.approx(6324561, abs=1e-6)


@pytest.mark.parametrize(
    ("distance", "exact"),
    [
        ("norm(s.x - 35, s.y)", lambda y: y),
        ("maximum(abs(s.x - 35), abs(s.y))", lambda y: y),
        ("minimum(norm(s.x - 33, s.y - 0.2), norm(s.x - 37, s.y))", lambda y: y),
        ("1 - exp(-((s.x - 35) / 0.2) ** 2)", lambda y: 0 * y),
        ("where(abs(s.x - 35) < 0.1, s.y, 1)", lambda y: y),
    ],
)
def test_an_obstacle_between_two_periods_is_hit(distance, exact):
    verdict = sled(f"along={{'clear': AtLeast(lambda s: {distance}, 0.15)}}")
    assert (verdict.outcome, missed(verdict)) == ("failed", {"clear": 24})
    if "exp" not in distance:
        assert verdict.arrivals.values[:, 1] == pytest.approx(exact(verdict.arrivals.starts[:, 1]), abs=0.05)


def test_an_ending_between_two_periods_comes_at_its_moment():
    verdict = sled("duration=None, within=3, ends_when=lambda s: norm(s.x - 35, s.y) <= 0.2")
    x, y = verdict.arrivals.starts[:, :2].T
    assert (missed(verdict), verdict.integrator.substeps) == ({}, 1)
    assert verdict.arrivals.times == pytest.approx((35 - np.sqrt(0.04 - y * y) - x) / 20, abs=1e-4)


def test_a_fast_mode_keeps_its_amplitude():
    limit = "at_end={'quiet': AtMost(lambda s: norm(s.y, s.vy / 5), 0.02)}"
    verdict = sled(f"rates=lambda s, u: [s.vx, s.vy, 0, u.a - 25 * s.y], duration=30, {limit}")
    assert verdict.arrivals.values[:, 0] == pytest.approx(verdict.arrivals.starts[:, 1], rel=0.01)


def test_a_mode_that_wakes_in_flight_makes_the_audit_shorten_the_step():
    limit = "at_end={'quiet': AtMost(lambda s: norm(s.y, s.vy / 5), 0.02)}"
    verdict = sled(f"rates=lambda s, u: [s.vx, s.vy, 0, u.a - where(s.x > 5, 25 * s.y, 0)], duration=30, {limit}")
    assert verdict.integrator.first_substeps == 1 < verdict.integrator.substeps
    assert verdict.met.tolist() == (verdict.arrivals.starts[:, 1] < 0.02).tolist()


def test_a_kick_that_no_step_can_see_leaves_no_verdict():
    verdict = sled("rates=lambda s, u: [s.vx, s.vy, 0, u.a + where(abs(s.x - 35.01) < 1e-5, 5e6, 0)]", flights=299)
    assert (verdict.successes > 290, verdict.outcome, verdict.passed) == (True, "no verdict", False)
    assert not verdict.summary()["integrator"]["sufficient"]


@pytest.mark.parametrize("bump", ["exp(-((s.x - 35) / 0.05) ** 2) / 1.77245", "(1 - tanh((s.x - 35) / 0.05) ** 2) / 2"])
def test_a_narrow_bump_in_a_rate_gives_its_whole_impulse(bump):
    verdict = sled(f"rates=lambda s, u: [s.vx, s.vy, 0, u.a + 400 * {bump}]", flights=8)
    assert missed(verdict) == {"lane": 8}
    assert verdict.integrator.substeps > 8


def test_dry_friction_stops_the_sled_where_it_should():
    verdict = sled(
        "rates=lambda s, u: [s.vx, s.vy, -where(s.vx > 0, 10, -10), u.a], at_end={'far': AtMost(lambda s: s.x, 20)}"
    )
    assert verdict.met.tolist() == (verdict.arrivals.starts[:, 0] < 0).tolist()
    assert verdict.integrator.sufficient


UNDEFINED = "sqrt(40 - s.x)"


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        (f"along={{'load': AtMost(lambda s: maximum({UNDEFINED}, 0) + clip({UNDEFINED}, 0, 1), 99)}}", "load"),
        (f"at_end={{'load': AtMost(lambda s: where({UNDEFINED} > 1, 0, 1), 9)}}", "load"),
        ("along={'load': AtMost(lambda s: asin(s.x / 40), 9)}", "load"),
        (f"cost=Cost('effort', 's', lambda s: minimum({UNDEFINED}, 1))", "arrival"),
        (f"rates=lambda s, u: [s.vx, s.vy, 0, u.a * maximum({UNDEFINED}, 0)]", "arrival"),
        (f"duration=None, within=3, ends_when=lambda s: ({UNDEFINED} < -1) | (s.x > 50)", "arrival"),
    ],
)
def test_what_is_not_a_number_fails_its_flight(changes, name):
    verdict = sled(changes, flights=8)
    assert (verdict.outcome, missed(verdict)[name]) == ("failed", 8)


def test_a_branch_that_is_not_taken_may_be_undefined():
    verdict = sled(f"along={{'load': AtMost(lambda s: where(s.x < 40, {UNDEFINED}, 0), 7)}}", flights=8)
    assert (missed(verdict), verdict.integrator.sufficient) == ({}, True)


class Steering:
    """Towards the site of the probe, wherever that has moved."""

    def start(self, flights):
        self.site = np.zeros((3, flights))

    def divert(self, flights, sites):
        self.site[:, flights] = sites.T
        return np.zeros(len(flights))

    def command(self, inputs):
        return Command(np.clip(0.02 * (self.site - inputs[:3]) - 0.2 * inputs[3:6], -1, 1))


def test_the_plant_converges_on_the_true_flights_under_every_kind_of_error():
    batch = Campaign(reference_of(edited(FOLDER / "probe.py")), Steering(), 0, None, 256).flights(np.arange(8))
    flown, true = batch.fly(), fly_truly(batch)
    assert flown.sites.any(axis=1).all() and flown.ended.all()
    assert flown.endings.tolist() == true.endings.tolist()
    for name in ("states", "times", "costs", "values"):
        assert getattr(flown, name) == pytest.approx(getattr(true, name), rel=1e-4, abs=1e-4)
