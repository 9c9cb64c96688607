"""The figure over the optimum, with optima that are made true or false on purpose."""

import numpy as np
import pytest
from scipy import stats
from support.hop import DURATION, Pilot, hop, reference_of

from gcnet import sim
from gcnet.core import Starts
from gcnet.report.flight_text import flights_text, verdict_text


def flown_calmly(states):
    return sim.fly(hop(), Pilot(), Starts(states, np.full(len(states), DURATION))).arrivals.propellant


def verified(factor, flights=40, **tables):
    """Against an optimum of `factor` times what the pilot spends without errors."""

    def optimum(states):
        return np.full(len(states), DURATION), factor * flown_calmly(states)

    return sim.verify(reference_of(hop(**tables)), Pilot(), flights=flights, optimum=optimum)


def test_the_figure_comes_with_its_starts_and_students_interval():
    verdict = verified(0.8, dispersions={"acceleration_bias": 0.003})
    figure, extra = verdict.summary()["over_optimum"], verdict.arrivals.extra_propellant
    assert figure["interval"] == pytest.approx(stats.ttest_1samp(extra, 0).confidence_interval(0.95))
    assert figure["interval"][0] < 0.25 < figure["interval"][1] and figure["remark"] is None
    assert "over the optimum (40 starts; 95% interval 2" in verdict_text(verdict.summary())
    assert "over the optimum (1 start)." in verdict_text(verified(0.8, flights=1).summary())


def test_an_optimum_that_sound_flights_beat_is_not_quoted_and_proves_no_limit():
    verdict = verified(2.0, flights=299)
    summary = verdict.summary()
    assert verdict.passed and verdict.over_optimum.refuted and summary["over_optimum"]["mean"] is None
    assert "extra_propellant" not in summary and "up to 50.0% less" in " ".join(verdict_text(summary).split())
    limited = verified(2.0, flights=299, requirements={"extra_propellant": 0.05})
    assert (limited.successes, limited.outcome) == (299, "not proven")
    assert "shown to be wrong" in verdict_text(limited.summary())


@pytest.mark.parametrize(("factor", "tables"), [(1.01, {}), (1.0, {"truth": {"mu": 1e6}})])
def test_tolerances_and_helpful_errors_do_not_refute_the_optimum(factor, tables):
    figure = verified(factor, **tables).over_optimum
    assert figure.mean < 0 and not figure.refuted and "tolerances" in figure.remark


def test_flights_that_save_by_missing_are_not_compared():
    figure = verified(2.0, requirements={"velocity": 1e-9}).over_optimum
    assert (figure.mean, figure.refuted) == (None, False) and "miss requirements" in figure.remark


def test_a_simulation_withholds_the_figure_too():
    states = np.array([[1e5 + 300, 200, -100, -2, 0, 1, 500]])
    starts = Starts(states, np.array([DURATION]), 500 - 2 * flown_calmly(states))
    summary = sim.fly(hop(), Pilot(), starts).summary()
    assert summary["over_optimum"]["refuted"] and "No figure over the optimum" in flights_text(summary)
