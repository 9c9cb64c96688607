"""The estimate of rare failures, against probabilities that are known exactly."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.hop import Pilot, Scripted, hop, reference_of
from support.models import double_integrator
from support.rare_cases import IDLE, KNOWN, MODEL, estimated, truth_of

from gcnet import sim
from gcnet.cli.commands.verify import counted_text
from gcnet.core import InputError
from gcnet.core.mission.file import load_model
from gcnet.report.flight_text import rare_text
from gcnet.sim.campaigns.rare import flight_name, read_name
from gcnet.sim.campaigns.subsets import Move, simulate_subsets


@pytest.mark.slow
def test_the_intervals_cover_as_often_as_they_claim():
    found = [(estimated(name, seed, 4000), truth_of(name)) for name in KNOWN for seed in range(8)]
    covered = sum(each.interval[0] <= truth <= each.interval[1] for each, truth in found)
    assert stats.binom.cdf(covered, len(found), 0.95) > 0.01
    assert np.median([each.interval[1] / truth for each, truth in found]) < 10


def test_one_in_a_million_is_found_within_its_interval_and_the_budget():
    found = estimated("a sum of ten", 0)
    assert 2e-7 < found.interval[0] < 1e-6 < found.interval[1] < 5e-6 and found.flights <= 20_000
    assert len(found.causes) == 10


def test_a_miss_that_is_navigations_bias_has_maxwells_tail_and_replays():
    reference = reference_of(hop(dispersions={"position_bias": 1.0, "thrust": 0.001}))
    estimate = sim.estimate_rare(reference, Pilot(), flights=6000)
    assert estimate.interval[0] < stats.maxwell.sf(5.0) < estimate.interval[1] < 30 * estimate.interval[0]
    assert estimate.flights <= 6000 and estimate.missed == {"position": 1.0}
    first = estimate.causes[0]
    assert (first.source, first.saved, first.size) == ("position bias", 1.0, pytest.approx(5.2, abs=0.3))
    again = sim.replay(reference, Pilot(), estimate.failing_flights[0])
    assert not again.passed and np.linalg.norm([again.drawn["errors"][f"position_bias_{x}"] for x in "xyz"]) > 4.9
    assert estimate.failing_flights[0] in rare_text(estimate.summary())


@pytest.mark.parametrize("period", [0.2, 0.01])
def test_a_failure_that_only_the_noise_causes_is_found(period):
    """The push is minus the noise on x, so the last speed is a sum over all periods: normal, with a known σ."""
    sigma = 0.002 * (6 * period) ** 0.5
    changes = {
        "[s.v, u.push]": "[0, u.push]",
        'Between("1 m", "3 m")': '"0 m"',
        'Between("-0.2 m/s", "0.2 m/s")': '"0 m/s"',
        '"0.1 m/s"': f'"{4 * sigma} m/s"',
        '"3 %"': "0",
        '"0.2 s"': f'"{period} s"',
    }
    follower = Scripted(lambda _, inputs: sim.Command(-inputs[:1]))
    estimate = sim.estimate_rare(reference_of(double_integrator(changes)), follower, flights=4000)
    assert estimate.interval[0] < 2 * stats.norm.sf(4) < estimate.interval[1] < 30 * estimate.interval[0]
    assert [cause.source for cause in estimate.causes] == ["position noise"]


def test_a_failure_that_gives_no_warning_escapes_the_search_and_is_counted():
    """Flights near the limit lead to a failure once in 10⁷. Beyond 3.7σ of another error, x jumps over it."""
    rate, truth = "where(p.b > 3.7, 9, p.a)", stats.norm.sf(3.7)
    source = MODEL.format(rate, 5.2).replace("period=", "probability=0.99998, period=")
    reference = reference_of(load_model(Path("cliff.py"), source))
    searches = [sim.estimate_rare(reference, IDLE, seed=seed, flights=2000).summary() for seed in range(6)]
    fooled = min(searches, key=lambda search: search["interval"][1])
    assert fooled["interval"][1] < 2e-5 < truth
    assert all("may be too low" in each["caution"] and "under" not in rare_text(each) for each in searches)

    verdict = sim.verify(reference, IDLE, flights=80_000)
    assert verdict.outcome == "failed" and stats.binomtest(80_000 - verdict.successes, 80_000, truth).pvalue > 1e-3
    counted = verdict.summary()
    assert "estimate is too low" in counted_text(fooled | {"counted": counted})


def test_no_failure_gives_an_upper_end_and_frequent_ones_are_counted():
    never = simulate_subsets(lambda normal, _: np.tanh(normal[:, 0]) - 2, 1, 300, 2000, 0, 0.95)
    assert (never.probability, never.interval) == (0, (0, pytest.approx(1e-6)))
    often = simulate_subsets(lambda normal, _: normal[:, 0], 1, 300, 2000, 0, 0.95)
    assert often.interval == pytest.approx(stats.binomtest(len(often.failures), 300).proportion_ci())


@given(
    st.integers(0, 2**32 - 1),
    st.lists(st.builds(Move, st.integers(0, 60), st.integers(0, 29_999), st.integers(1, 255)), min_size=1),
    st.integers(1, 8),
)
def test_a_flights_name_reads_back_unless_it_is_cut_short(seed, moves, lost):
    name = flight_name(seed, tuple(moves))
    assert read_name(name) == (seed, tuple(moves))
    with pytest.raises(InputError, match="names no flight"):
        read_name(name[:-lost])


def test_failures_with_one_ancestor_are_still_bounded_by_the_levels_before():
    def nearness(normal, _):
        """Gentle up to 3σ. Only the descendants of the first sample beyond it go on to fail."""
        lucky.extend(normal[normal[:, 0] > 3.0, 1][:1])
        near = np.abs(normal[:, 1] - lucky[0]) < 1e-9 if lucky else False
        return np.where(near & (normal[:, 0] > 3.0), 1.0, normal[:, 0] - 10.0)

    lucky = []
    found = simulate_subsets(nearness, 2, 2000, 5700, 0, 0.95)
    assert len({lineage[0] for lineage in found.failures}) == 1
    assert found.probability < found.interval[1] < 0.03
