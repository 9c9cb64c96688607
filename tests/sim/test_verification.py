import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.hop import DURATION, RADIUS, Pilot, Scripted, hop, reference_of

from gcnet import sim
from gcnet.core import InputError
from gcnet.sim.campaigns.requirements import fewest_flights, probability_bound
from gcnet.sim.campaigns.what_if import under_conditions

ERRORS = {"thrust": 0.01, "pointing": 0.01, "position_bias": 0.5, "position_noise": 0.01}


def verified(controller=None, flights=None, seed=0, optimum=None, **tables):
    return sim.verify(reference_of(hop(**tables)), controller or Pilot(), flights=flights, seed=seed, optimum=optimum)


def missed(verdict):
    return {each["name"]: each["missed"] for each in verdict.summary()["requirements"] if each["missed"]}


def one_kilogram(states):
    return np.full(len(states), DURATION), np.ones(len(states))


@given(st.integers(1, 5000), st.floats(0, 1), st.floats(0.5, 0.999))
def test_the_bound_is_where_the_binomial_tail_equals_the_risk(flights, share, confidence):
    successes = max(round(share * flights), 1)
    bound = probability_bound(successes, flights, confidence)
    assert stats.binom.sf(successes - 1, flights, bound) == pytest.approx(1 - confidence, rel=1e-6)


@pytest.mark.parametrize(
    ("probability", "confidence", "flights"), [(0.99, 0.95, 299), (0.95, 0.95, 59), (0.9, 0.9, 22), (0.999, 0.99, 4603)]
)
def test_the_well_known_sample_sizes(probability, confidence, flights):
    assert fewest_flights(probability, confidence) == flights
    assert probability_bound(flights - 1, flights - 1, confidence) < probability


def test_a_sound_design_passes_on_the_default_flights_and_not_on_one_fewer():
    verdict = verified(dispersions=ERRORS)
    assert (verdict.passed, verdict.summary()["flights"], missed(verdict)) == (True, 299, {})
    assert not verified(flights=298, dispersions=ERRORS).passed


def test_the_share_of_successes_is_the_one_that_theory_gives():
    """Guidance steers the estimate to the target, so the miss is the bias: Maxwell's distribution."""
    verdict = verified(flights=1000, dispersions={"position_bias": 2.0})
    assert not verdict.passed
    assert stats.binomtest(int(verdict.met.sum()), 1000, stats.maxwell.cdf(5.0, scale=2.0)).pvalue > 1e-3
    assert verdict.summary()["missed_seeds"] == np.flatnonzero(verdict.arrivals.position_error > 5).tolist()


@pytest.mark.parametrize(
    ("name", "tight", "loose"),
    [
        ("position", 1e-9, 5.0),
        ("velocity", 1e-9, 0.5),
        ("minimum_radius", RADIUS + 5, RADIUS - 5),
        ("extra_propellant", 0.01, 2.0),
        ("slew_rate", 1e-6, 4.0),
    ],
)
def test_each_requirement_can_fail_alone(name, tight, loose):
    def with_limit(limit):
        return missed(verified(flights=8, optimum=one_kilogram, requirements={name: limit}))

    assert with_limit(tight) == {name: 8}
    assert with_limit(loose) == {}


def test_too_many_ignitions_fail():
    def blinking(period, inputs):
        command = Pilot().command(inputs)
        command.values[3] = period % 2 if period < 6 else command.values[3]
        return command

    assert missed(verified(Scripted(blinking), flights=4, requirements={"ignitions": 2})) == {
        "ignitions": 4,
        "roughness": 4,
    }
    assert missed(verified(Scripted(blinking), flights=4, requirements={"ignitions": 3, "roughness": 1})) == {}


@pytest.mark.parametrize("run", [20, 30])
def test_a_command_that_reverses_for_too_long_fails(run):
    def ringing(period, inputs):
        command = Pilot().command(inputs)
        command.values[:3] = np.c_[[-1.0, 0.1 * (period % 2) * (period < run), 0.0]]
        command.values[3] = 0.5
        return command

    verdict = verified(Scripted(ringing), flights=4)
    found = {each.name: each for each in verdict.requirements}
    assert found["reversals"].worst == run - 1 and found["reversals"].met.all() == (run < 25)
    swing, flown = np.sin(np.arctan(0.1) / 2), verdict.arrivals.times.min() / verdict.arrivals.mission.guidance.period
    assert found["roughness"].worst == pytest.approx(swing * np.sqrt((run - 1) / flown), rel=0.02)


def test_the_minimum_radius_defaults_to_the_objectives():
    tables = {"objective": {"minimum_radius": RADIUS}, "start": {"velocity": (-12.0, 0.0, 0.0)}}
    assert missed(verified(flights=4, **tables)) == {"minimum_radius": 4}
    assert missed(verified(flights=4, requirements={"minimum_radius": 0.0}, **tables)) == {}


def test_a_flight_that_never_cuts_off_fails_at_the_latest_time():
    verdict = verified(Pilot(cuts_off=False), flights=4, requirements={"latest_cutoff": 1.2})
    assert missed(verdict) == {"latest_cutoff": 4}
    assert verdict.arrivals.times == pytest.approx(120)


def test_failed_flights_count_and_are_named():
    def faulty(period, inputs):
        command = Pilot().command(inputs)
        command.values[0, inputs[0] > RADIUS + 310] = np.nan
        return command

    verdict = verified(Scripted(faulty), flights=40)
    summary = json.loads(json.dumps(verdict.to_json(), allow_nan=False))
    assert 0 < summary["failed"] == missed(verdict)["arrival"] == 40 - summary["successes"] < 40
    assert {failure["cause"] for failure in summary["failed_flights"]} == {"invalid command"}
    assert summary["position_error_m"]["max"] > 300


def test_a_start_without_an_optimum_is_flown_and_cannot_prove_its_propellant():
    def patchy(states):
        times, propellant = one_kilogram(states)
        times[1] = propellant[1] = np.nan
        return times, propellant

    verdict = verified(flights=4, optimum=patchy)
    assert (verdict.summary()["starts_without_optimum"], verdict.met.all()) == (1, True)
    assert json.loads(json.dumps(verdict.to_json(), allow_nan=False))["each_flight"]["extra_propellant"][1] is None
    assert missed(verified(flights=4, optimum=patchy, requirements={"extra_propellant": 2.0})) == {
        "extra_propellant": 1
    }


def test_any_flight_replays_bit_for_bit():
    mission = hop(dispersions=ERRORS | {"latency": 1.0, "missed_thrust_windows": 1, "missed_thrust_duration": 2.0})
    verdict = sim.verify(reference_of(mission), Pilot(), flights=70, seed=3)
    for row in (0, 69):
        again = sim.replay(reference_of(mission), Pilot(), 3_000_000 + row, substeps=verdict.integrator.substeps)
        assert np.array_equal(again.telemetry.states[-1], verdict.arrivals.states[row])
        assert np.array_equal(again.telemetry.times, np.arange(102))
        sensed = again.telemetry.sensed[:-1, :3] - again.telemetry.states[:-1, :3]
        bias = [again.drawn["errors"][f"position_bias_{axis}"] for axis in "xyz"]
        assert sensed.mean(axis=0) == pytest.approx(bias, abs=0.01)
    assert np.array_equal(verdict.telemetry.states[-1], verdict.arrivals.states[verdict.worst_seed - 3_000_000])


def test_campaigns_of_two_seeds_share_no_flight():
    first, second = (verified(flights=20, seed=seed, dispersions=ERRORS).arrivals.position_error for seed in (0, 1))
    assert not set(first) & set(second)


def test_the_ranking_finds_effects_of_known_size():
    """A position bias goes straight into the miss, and a thrust error is steered out."""
    verdict = verified(flights=1024, dispersions={"position_bias": 1.0, "thrust": 0.001, "velocity_bias": 0.01})
    effects = {effect.source: effect for effect in verdict.ranking}
    assert next(iter(effects)) == "position bias"
    assert effects["thrust"].share < 1e-3
    assert effects["position bias"].position_m == pytest.approx(3**0.5, rel=0.15)
    assert effects["position bias"].share > 0.9
    assert set(effects) == {"position bias", "velocity bias", "thrust", "start position", "guidance itself"}
    assert sum(effect.share for effect in verdict.ranking) == pytest.approx(1)


def test_the_ranking_blames_the_start_when_nothing_corrects_it():
    coast = Scripted(lambda _, inputs: sim.Command(np.tile([[1.0], [0], [0], [0]], inputs.shape[1])))
    tables = {"dynamics": {"mu": 1e-6}, "start": {"velocity": (-3.0, -2.0, 1.0), "velocity_sigma": 1.0}}
    verdict = verified(coast, flights=1024, requirements={"latest_cutoff": 1.0}, **tables)
    effects = {effect.source: effect.position_m for effect in verdict.ranking}
    assert effects["start velocity"] == pytest.approx(100 * 3**0.5, rel=0.15)
    assert effects["start position"] == pytest.approx(10 * 3**0.5, rel=0.15)


def test_conditions_come_from_another_mission_if_they_fit():
    other = hop(dynamics={"body_radius": 9e4, "mu": 5.0}, truth={"j2": 0.01}, dispersions={"latency": 1.0})
    merged = under_conditions(hop(), other)
    assert (merged.dynamics.mu, merged.truth.j2, merged.dispersions.latency) == (hop().dynamics.mu, 0.01, 1.0)
    with pytest.raises(InputError, match="whole number"):
        under_conditions(hop(guidance={"period": 0.3}), other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flights": 0}, "Give a positive number"),
        ({"flights": 10**7 + 1}, "1 to 10,000,000 flights"),
        ({"requirements": {"probability": 0.9999999}}, "lower requirements.probability"),
        ({"seed": -1}, "seed"),
        ({"requirements": {"extra_propellant": 0.1}}, "optimum"),
    ],
)
def test_what_cannot_be_verified_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        verified(**options)
