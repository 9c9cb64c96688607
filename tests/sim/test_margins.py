"""Margins of a cart whose end is normally distributed, so that each has a closed form."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from gcnet import ground, sim
from gcnet.core import InputError
from gcnet.core.modelling import AtMost, Between, Cost, Model, Normal
from gcnet.onboard.image import Status
from gcnet.report.margin_text import margins_text
from gcnet.sim.campaigns.crossing import Count, Judge, Range
from gcnet.sim.flight.dispersions import draw_errors, draw_starts

DURATION, START, WIND, ALARM_BEYOND = 4.0, 0.2, 0.025, 0.8
SPREAD = math.hypot(START, WIND * DURATION)
WIDEST = 1.0 / norm.isf(0.005)  # the spread at which 1 % end outside the limit
FARTHEST = 1.0 - norm.isf(0.01) * SPREAD  # the shift at which they do


@cache
def reference():
    return ground.solve(
        Model(
            name="cart",
            states={"x": "m"},
            controls={"speed": Between("0 m/s", "2 m/s")},
            parameters={"wind": Normal("0 m/s", WIND), "colour": Normal(0.0, 1.0)},
            rates=lambda u, p: {"x": u.speed + p.wind},
            starts={"x": Normal("0 m", START)},
            duration=DURATION,
            cost=Cost("effort", "m^2/s", lambda u: u.speed**2),
            at_end={"miss": AtMost(lambda s: abs(s.x - DURATION), "1 m")},
            period=0.1,
        )
    )


class Steady:
    """One metre a second. It warns once it is `beyond` that far from where it should be."""

    def __init__(self, beyond=np.inf):
        self.beyond = beyond

    def start(self, flights):
        pass

    def command(self, inputs):
        astray = np.abs(inputs[0] - (DURATION - inputs[1])) > self.beyond
        return sim.Command(np.ones((1, inputs.shape[1])), None, astray * int(Status.OUTSIDE_ENVELOPE))


@cache
def margins():
    found = sim.find_margins(reference(), Steady())
    return found, {each.name: each for each in (*found.margins, *found.undeclared)}


@pytest.mark.parametrize(
    ("name", "miss", "closed_form"),
    [
        ("wind", lambda f, x, blown: x + f * blown, math.sqrt(WIDEST**2 - START**2) / (WIND * DURATION)),
        ("start region", lambda f, x, blown: f * x + blown, math.sqrt(WIDEST**2 - (WIND * DURATION) ** 2) / START),
        ("weaker actuators", lambda f, x, blown: x + blown - f * DURATION, FARTHEST / DURATION),
        ("stronger actuators", lambda f, x, blown: x + blown + f * DURATION, FARTHEST / DURATION),
        ("more lag", lambda f, x, blown: x + blown + f * np.expm1(-DURATION / f), FARTHEST),
        ("more latency", lambda f, x, blown: x + blown - 0.1 * np.floor(f), math.ceil(FARTHEST / 0.1)),
    ],
)
def test_a_margin_is_that_of_the_closed_form(name, miss, closed_form):
    margin, seeds = margins()[1][name], np.arange(margins()[0].alarms.flights)
    starts, winds = draw_starts(reference().mission, seeds)[:, 0], draw_errors(reference().mission, seeds).of("wind")[0]
    factors = closed_form * np.linspace(0.5, 1.5, 201)
    on_these_draws = factors[np.argmax((abs(miss(factors[:, None], starts, DURATION * winds)) > 1).mean(axis=1) > 0.01)]
    assert margin.factor == pytest.approx(on_these_draws, rel=0.04)
    assert margin.factor == pytest.approx(closed_form, rel=0.2)
    assert margin.interval[0] <= on_these_draws <= margin.interval[1] <= 1.6 * margin.interval[0]
    assert (margin.limited_by, margin.factor_to_a_miss) == ("miss", margin.factor)


def test_margins_are_ranked_and_an_error_of_no_effect_has_none():
    found, by_name = margins()
    assert [each.name for each in found.margins] == ["start region", "wind", "colour"]
    assert (by_name["colour"].factor, by_name["colour"].interval) == (None, (512.0, None))
    assert by_name["drifting navigation"].factor is None  # this guidance does not look
    assert "beyond 512 ×" in margins_text(found.summary())
    assert by_name["wind"].alarms.missed_a_limit > 0 == by_name["wind"].alarms.announced


def test_an_alarm_loses_the_probability_before_a_miss_does_and_announces_it():
    found = sim.find_margins(reference(), Steady(ALARM_BEYOND), only=["weaker_actuators", "drifting navigation"])
    weaker, drift = found.undeclared
    assert weaker.limited_by == "envelope"
    assert weaker.factor == pytest.approx((ALARM_BEYOND - 1.0 + FARTHEST) / DURATION, rel=0.15)
    assert weaker.factor_to_a_miss == margins()[1]["weaker actuators"].factor
    assert weaker.alarms.announced == weaker.alarms.missed_a_limit and 0.1 <= weaker.alarms.least_notice_s < DURATION
    assert 0.0 < drift.factor < ALARM_BEYOND / norm.isf(0.005) and drift.factor_to_a_miss is None
    assert found.alarms.false / found.alarms.flights == pytest.approx(2 * norm.sf(ALARM_BEYOND / SPREAD), abs=1e-3)


def test_guidance_that_fails_as_declared_has_margins_under_one():
    wind, region = sim.find_margins(reference(), Steady(0.4), only=["wind", "start region"]).margins
    assert wind.factor == 0.0
    exact = math.sqrt((0.4 * WIDEST) ** 2 - (WIND * DURATION) ** 2) / START
    assert region.factor == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(("options", "message"), [({"only": ["wnd"]}, "Choose from: wind"), ({"flights": 100}, "299")])
def test_what_cannot_be_found_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sim.find_margins(reference(), Steady(), **options)


@given(st.floats(0.2, 400.0), st.floats(1.5, 40.0))
def test_the_search_brackets_any_crossing_of_a_rate_that_grows_as_a_power(crossing, power):
    rule, sizes, counts, size = Judge(0.99, 0.95), Range(1.0, 512.0), {}, 1.0
    while size is not None:
        counts[size] = Count(2048, round(2048 * min(0.01 * (size / crossing) ** power, 1.0)))
        size = rule.next_size(counts, sizes)
    found = rule.crossing(counts, sizes)
    assert len(counts) <= 18 and found.low <= crossing <= (found.high or math.inf)
    assert found.size == pytest.approx(crossing, rel=0.08)
