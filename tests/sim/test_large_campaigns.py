"""A campaign that keeps only some of its flights, held against the same campaign with all of them."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.hop import DURATION, RADIUS, Pilot, Scripted, hop, reference_of

from gcnet import sim
from gcnet.core import InputError
from gcnet.sim.campaigns import campaign, tally
from gcnet.sim.campaigns.campaign import flight_of, flight_seeds

REFERENCE = reference_of(
    hop(dispersions={"position_bias": 1.8, "thrust": 0.01}, requirements={"minimum_radius": RADIUS - 4.0})
)


def keep_few(monkeypatch):
    for name, value in {"AT_ONCE": 100, "FIRST_FLIGHTS": 200, "LATER_MISSES": 5}.items():
        monkeypatch.setattr(tally, name, value)


def crashing(period, inputs):
    command = Pilot().command(inputs)
    command.values[0, inputs[0] > RADIUS + 322] = np.nan
    return command


def patchy(states):
    return np.where(states[:, 1] > 215, np.nan, DURATION), np.ones(len(states))


def leaves(tree, path=()):
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(branch, (*path, key))
    else:
        yield path, tree


def test_counts_means_and_worst_values_are_those_of_all_flights(monkeypatch, tmp_path):
    options = {"flights": 1050, "seed": 2, "optimum": patchy}
    whole = sim.verify(REFERENCE, Scripted(crashing), **options)
    keep_few(monkeypatch)
    thinned = sim.verify(REFERENCE, Scripted(crashing), table=tmp_path / "streamed.csv", **options)
    assert len(thinned.seeds) < 300 and thinned.flights == len(whole.seeds) == 1050

    def exact(verdict):
        sampled = {"p95", "over_optimum", "integrator", "failed_flights", "missed_seeds", "ranking", "diagnosis"}
        return {path: value for path, value in leaves(verdict.summary()) if not sampled & set(path)}

    assert exact(thinned) == {
        path: pytest.approx(value, rel=1e-12) if "mean" in path else value for path, value in exact(whole).items()
    }
    stored = json.loads(json.dumps(thinned.to_json(), allow_nan=False))
    assert stored["position_error_m"]["p95"] == np.percentile(whole.arrivals.position_error[:200], 95)
    assert stored["failed_flights"][-1]["flight"] > 300 and stored["starts_without_optimum"] > 0
    assert all(failure in whole.summary()["failed_flights"] for failure in stored["failed_flights"])
    assert {(each.requirement, each.missed) for each in thinned.diagnosis} == {
        (each.name, (~each.met).sum()) for each in whole.requirements if not each.met.all()
    }
    assert (tmp_path / "streamed.csv").read_text() == sim.write_table(whole, tmp_path / "whole.csv").read_text()

    misses = np.sort(whole.arrivals.position_error)
    assert {*misses[misses <= 5][-4:], *misses[misses > 5][:4], misses[-1]} <= set(thinned.arrivals.position_error)


def test_memory_does_not_grow_with_the_flights(monkeypatch):
    keep_few(monkeypatch)
    reference = reference_of(hop(guidance={"period": 10.0}))

    def peak(flights):
        tracemalloc.start()
        sim.verify(reference, Pilot(), flights=flights)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    sim.verify(reference, Pilot(), flights=300)  # compiles
    # CPython keeps up to 2,000 freed tuples of each length, which tracemalloc counts, until a collection drops them.
    gc.disable()
    try:
        [(None,) * length for length in range(1, 21) for _ in range(2000)].clear()
        assert peak(4000) < 1.2 * peak(1000)
    finally:
        gc.enable()


@given(st.integers(0, 2**32 - 1), st.integers(0, 10**7 - 1))
def test_a_seed_names_one_flight_of_one_campaign(number, row):
    (seed,) = flight_seeds(number, np.array([row])).tolist()
    assert flight_of(seed) == (number, row)
    assert row >= 1_000_000 or seed == number * 1_000_000 + row


@pytest.mark.parametrize("seed", [2**32 * 10**6, 5 * 10**15 + 999_999, 10**17])
def test_a_number_that_no_flight_has_is_refused(seed):
    with pytest.raises(InputError, match="not the seed of a flight"):
        sim.replay(REFERENCE, Pilot(), seed)


def test_a_flight_after_the_first_million_replays_bit_for_bit(monkeypatch):
    keep_few(monkeypatch)
    monkeypatch.setattr(campaign, "MILLION", 250)
    verdict = sim.verify(REFERENCE, Pilot(), flights=500, seed=7)
    assert verdict.seeds[-1] > campaign.LATER_SEEDS
    again = sim.replay(REFERENCE, Pilot(), int(verdict.seeds[-1]))
    assert np.array_equal(again.arrivals.states[0], verdict.arrivals.states[-1])
