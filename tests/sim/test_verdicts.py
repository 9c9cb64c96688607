"""The three verdicts, campaigns in stages, and the diagnosis of a miss."""

import numpy as np
import pytest
from scipy import stats
from support.hop import DURATION, RADIUS, Pilot, Scripted, hop, reference_of

from gcnet import sim
from gcnet.sim.campaigns.requirements import outcome, stages_of


@pytest.mark.parametrize(
    ("successes", "flights", "expected"),
    [(299, 299, "passed"), (4, 4, "not proven"), (298, 299, "not proven"), (292, 299, "failed"), (0, 1, "failed")],
)
def test_a_verdict_says_only_what_the_count_shows(successes, flights, expected):
    assert outcome(successes, flights, 0.99, 0.95) == expected
    assert (stats.binomtest(successes, flights, 0.99, "less").pvalue < 0.05) == (expected == "failed")


def chance_to_pass(failing, probability=0.99, confidence=0.95):
    """Exactly, by carrying the distribution of the number of misses through the stages."""
    undecided, flown, passes = np.ones(1), 0, 0.0
    for flights, level in stages_of(probability, confidence):
        undecided = np.convolve(undecided, stats.binom.pmf(range(200), flights - flown, failing))[: min(flights, 200)]
        found = np.array([outcome(flights - k, flights, probability, level) for k in range(len(undecided))])
        passes += undecided[found == "passed"].sum()
        undecided, flown = undecided * (found == "not proven"), flights
    return passes


def test_the_stages_keep_the_confidence_and_pass_a_good_network():
    for probability, confidence in [(0.99, 0.95), (0.9, 0.9), (0.999, 0.99)]:
        assert chance_to_pass(1 - probability, probability, confidence) <= 1 - confidence
    assert chance_to_pass(0.002) > 0.999 and 0.998**299 < 0.55


@pytest.mark.parametrize(("bias", "stages", "expected"), [(0.5, 1, "passed"), (1.55, 3, "passed"), (5.0, 1, "failed")])
def test_a_campaign_in_stages_goes_on_only_while_it_is_undecided(bias, stages, expected):
    reference = reference_of(hop(dispersions={"position_bias": bias}, requirements={"probability": 0.95}))
    verdict = sim.verify(reference, Pilot(), staged=True)
    assert (len(verdict.stages), verdict.outcome) == (stages, expected)
    whole = sim.verify(reference, Pilot(), flights=len(verdict.seeds))
    assert whole.columns() == verdict.columns() and whole.probability_bound > verdict.probability_bound


def test_beyond_a_number_of_flights_only_the_figures_of_those_that_missed_are_stored():
    verdict = sim.verify(reference_of(hop(dispersions={"position_bias": 1.6})), Pilot(), flights=200)
    stored, missed = verdict.to_json(most=100), verdict.seeds[~verdict.met]
    assert stored["each_flight"]["seed"] == sorted({*range(100), *missed}) and max(missed) > 100
    assert stored["each_flight"]["position_error_m"][-1] > 5 and stored["flights"] == 200


def finding(controller=None, optimum=None, **tables):
    verdict = sim.verify(reference_of(hop(**tables)), controller or Pilot(), flights=200, optimum=optimum)
    return verdict.diagnosis[0]


def test_a_bias_beyond_the_limit_is_called_physical_with_the_limit_that_would_hold():
    found = finding(dispersions={"position_bias": 2.0, "thrust": 0.01})
    assert (found.requirement, found.driver, found.physical) == ("position", "position bias", True)
    assert float(found.text.split()[-2]) == pytest.approx(stats.maxwell.ppf(0.99, scale=2), rel=0.15)


def test_guidance_that_misses_without_errors_is_blamed_itself():
    found = finding(Pilot(cuts_off=False), dispersions={"thrust": 0.01})
    assert (found.requirement, found.driver, found.physical) == ("latest_cutoff", "guidance itself", False)


def test_a_start_that_guidance_mishandles_is_physical_only_if_it_has_no_optimum():
    class Blind(Pilot):
        def start(self, flights):
            self.lost = None

        def command(self, inputs):
            self.lost = inputs[0] > RADIUS + 315 if self.lost is None else self.lost
            command = super().command(inputs)
            command.values[3, self.lost] = 0.0
            return command

    def optimum(states):
        return np.where(states[:, 0] > RADIUS + 315, np.nan, DURATION), np.ones(len(states))

    mishandled, unreachable = finding(Blind()), finding(Blind(), optimum)
    assert (mishandled.driver, mishandled.physical) == ("start position", False) and "--preset" in mishandled.text
    assert unreachable.physical and "One is x = 1.003" in unreachable.text


@pytest.mark.parametrize(
    ("errors", "driver", "words"),
    [
        ({"missed_thrust_windows": 1, "missed_thrust_duration": 45.0}, "missed thrust windows", "until the planned"),
        ({"acceleration_bias": 1.0}, "acceleration bias", "at its bound"),
    ],
)
def test_an_engine_that_can_do_no_more_is_named(errors, driver, words):
    found = finding(dispersions=errors)
    assert found.driver == driver and found.physical and words in found.text


def test_outliers_and_dropouts_reach_guidance_at_the_times_that_were_drawn():
    faults = {"navigation_outliers": 2, "outlier_velocity": 50.0, "navigation_dropouts": 1, "dropout_duration": 3.0}
    coast = Scripted(lambda _, inputs: sim.Command(np.tile([[1.0], [0], [0], [0]], inputs.shape[1])))
    sizes = []
    for seed in range(40):
        again = sim.replay(reference_of(hop(dispersions=faults)), coast, seed)
        path, drawn = again.telemetry, again.drawn["errors"]
        error, times = (path.sensed[:, :7] - path.states)[:-1], path.times[:-1]
        gap = np.isnan(error).all(axis=1)
        assert times[gap].tolist() == (np.ceil(drawn["dropout 1 from [s]"]) + np.arange(3)).tolist()
        wild = {np.floor(drawn[f"outlier {number} at [s]"]) for number in (1, 2)} - set(times[gap])
        assert set(times[~gap & error.any(axis=1)]) == wild and np.isfinite(path.sensed[:, 7]).all()
        assert not error[~gap][:, [0, 1, 2, 6]].any()
        sizes += error[np.isin(times, list(wild)), 3:6].ravel().tolist()
    assert stats.kstest(np.array(sizes) / 50, "norm").pvalue > 1e-3
