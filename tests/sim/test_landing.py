"""Flights that end at the ground, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hop import Scripted, Steady, reference_of
from support.landers import lander

from gcnet import sim
from gcnet.core import InputError, Starts
from gcnet.core.symbolic.period import Ending
from gcnet.sim.campaigns.campaign import OPTIMUM_SAMPLE
from gcnet.sim.flight.dispersions import draw_errors
from gcnet.sim.flight.loop import fly_block

LANDER, GRAVITY, FLOW = lander(), 3.7, 8000 / 2000
UP = (0.0, 0.0, 1.0)


class Diverted(Steady):
    """Refuses a site to the west, and notes the altitude at which it was asked."""

    def start(self, flights):
        super().start(flights)
        self.asked = {}

    def divert(self, flights, sites):
        self.asked |= {flight: (site, self.seen[-1][2, flight]) for flight, site in zip(flights, sites, strict=True)}
        return np.where(sites[:, 0] < 0, 11, 0)


def by_name(result):
    return {each["name"]: each for each in result.summary()["requirements"]}


@settings(max_examples=20, deadline=None)
@given(st.floats(1, 500), st.floats(-30, 30))
def test_a_free_fall_ends_at_the_moment_of_contact(height, climb):
    block = fly_block(LANDER, Steady(UP, 0.0), [0, 0, height, 2, 0, climb, 1000], 60)
    speed = (climb**2 + 2 * GRAVITY * height) ** 0.5
    assert block.endings[0] == Ending.EVENT and not block.failed[0]
    assert block.times[0] == pytest.approx((climb + speed) / GRAVITY)
    assert block.states[0] == pytest.approx([2 * block.times[0], 0, 0, 2, 0, -speed, 1000], abs=1e-8)


def test_the_thrust_follows_its_command_with_the_lag():
    block = fly_block(
        lander(spacecraft={"thrust_lag": 0.7}, dispersions={"latency": 0}), Steady(UP), [0, 0, 400, 0, 0, 0, 1000], 3
    )
    assert block.costs[0] == pytest.approx(1000 - block.states[0, 6])
    assert block.costs[0] == pytest.approx(FLOW * (3 - 0.7 * (1 - np.exp(-3 / 0.7))), rel=1e-7)


def test_a_limit_along_the_flight_keeps_its_worst_value_and_one_at_the_end_its_last():
    angles = np.radians([0, 10, 55, 52, 3] + [3] * 200)

    def script(period, inputs):
        throttle = 0.2 if period == 3 else 0.3
        return sim.Command(np.array([[np.sin(angles[period])], [0], [np.cos(angles[period])], [throttle]]))

    flights = sim.fly(lander(dispersions={"latency": 0}), Scripted(script), Starts([-100, 0, 10, 0, 0, -5, 1000], [10]))
    found = {name: values[0] for name, values in flights.arrivals.measured().items()}
    assert np.degrees([found["tilt"], found["arrival_tilt"], found["slew"]]) == pytest.approx([55, 3, 49 / 0.25])
    assert found["minimum_thrust"] == pytest.approx(1600)
    aside = -flights.arrivals.states[0, 0]
    assert found["glide_slope"] == pytest.approx((aside - 5) * np.sin(np.radians(10)))
    assert set(flights.summary()["broken_limits"]) == {"tilt", "slew", "minimum_thrust", "glide_slope"}
    assert np.degrees(flights.telemetry.measures["tilt"][1:6]) == pytest.approx([0, 10, 55, 52, 3], abs=1e-6)


def test_the_site_moves_at_its_altitude_unless_guidance_refuses():
    controller, errors = Diverted(UP, 0.3), draw_errors(LANDER, range(40))
    block = fly_block(LANDER, controller, [[0, 0, 400, 0, 0, -20, 1000]] * 40, [30] * 40, errors=errors)
    sites, altitudes = (np.array(part) for part in zip(*map(controller.asked.get, range(40)), strict=True))
    assert np.array_equal(sites, errors.sites.T)
    assert (np.abs(altitudes - errors.divert_below - 5) < 8).all()  # within the period before, as navigation saw it
    assert np.array_equal(block.refused, sites[:, 0] < 0) and 0 < block.refused.sum() < 40
    assert np.array_equal(block.sites, sites * ~block.refused[:, None])
    assert block.monitors.values[:, 0] == pytest.approx(np.linalg.norm(block.states[:, :3] - block.sites, axis=1))


def test_a_campaign_counts_refused_diverts_and_needs_a_controller_that_diverts():
    verdict = sim.verify(reference_of(LANDER), Diverted(UP, 0.3), flights=20)
    assert by_name(verdict)["divert"]["missed"] == (verdict.drawn["divert x [m]"] < 0).sum() > 0
    assert "divert" in {effect.source for effect in verdict.ranking}
    with pytest.raises(InputError, match="method `divert`"):
        sim.verify(reference_of(LANDER), Steady(), flights=1)


def test_a_sample_of_optima_sets_the_latest_contact_of_every_flight():
    def optimum(states):
        solved.append(len(states))
        return 5 * np.exp(states[:, 0] / 200), np.full(len(states), 10.0)

    solved, reference = [], reference_of(LANDER)
    verdict = sim.verify(reference, Diverted(UP), flights=100, seed=2, optimum=optimum)
    flown, summary = verdict.arrivals, verdict.summary()
    assert solved[0] == OPTIMUM_SAMPLE == summary["solved_starts"] and not summary["starts_without_optimum"]
    assert sum(solved[1:]) <= 12  # to explain the misses
    late = ~flown.ended
    assert late[OPTIMUM_SAMPLE:].any() and by_name(verdict)["latest_cutoff"]["missed"] == late.sum()
    assert flown.times[late] == pytest.approx(2 * optimum(flown.starts[late])[0])
    again = sim.replay(reference, Diverted(UP), 2_000_099, optimum=optimum)
    assert np.array_equal(again.arrivals.states[0], flown.states[99])
    assert np.array_equal(verdict.paths[5].states[-1], flown.states[5])
