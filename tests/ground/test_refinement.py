import numpy as np
import pytest
from support.clones import Interrupted, arriving_clone, clone, interrupt_at, reference

from gcnet import ground
from gcnet.core import InputError
from gcnet.ground import checkpoint
from gcnet.ground.neural_ode.refinement import neural_ode
from gcnet.ground.neural_ode.refinement.scenarios import Rehearsals
from gcnet.ground.training.mlp import KernelController
from gcnet.sim.flight.loop import fly_block

SHORT = ground.RefinementSettings(
    optimiser="levenberg-marquardt", steps=8, flights=16, screening=2, validation_flights=16, exact_share=0.0
)


def miss(network, mission):
    """The mean miss of the sampled loop from solved starts, in shares of what the mission allows."""
    flown = reference(mission).mission
    starts = ground.sample_starts(reference(mission), 16, seed=11)
    ends = fly_block(flown, KernelController(network), starts.states, starts.time_of_flight).states
    position = np.linalg.norm(ends[:, :3] - flown.target.position, axis=1) / flown.requirements.position
    velocity = np.linalg.norm(ends[:, 3:6] - flown.target.velocity, axis=1) / flown.requirements.velocity
    return (position + velocity).mean()


@pytest.mark.parametrize("mission", ["transfer", "landing", "earth-mars"])
@pytest.mark.slow
def test_refinement_shrinks_the_miss_of_flights_that_it_never_saw(mission):
    network = arriving_clone(mission)
    refined = ground.refine(network, reference(mission), settings=SHORT.model_copy(update={"steps": 14}))
    assert miss(refined, mission) < 0.25 * miss(network, mission)


@pytest.mark.parametrize(
    ("mission", "options"),
    [
        ("landing", {"optimiser": "adam", "steps": 30}),
        ("landing", {"optimiser": "line-search"}),
        ("landing", {"metric": "weights", "robust": False}),
        ("earth-mars", {"sensitivities": "variational", "steps": 2}),
    ],
)
@pytest.mark.slow
def test_each_optimiser_and_source_improves_a_single_trajectory(mission, options):
    single = {"starts": "nominal", "validation_flights": 0, "feedback": "continuous"}
    network = clone(mission, width=16) if "sensitivities" in options else clone(mission)
    refined = ground.refine(network, reference(mission), settings=SHORT.model_copy(update=single | options))
    allowed = reference(mission).mission.requirements
    scores = [
        np.hypot(entry["position_error_m"] / allowed.position, entry["velocity_error_m_s"] / allowed.velocity)
        for entry in refined.provenance["refinement"]["history"]
    ]
    assert min(scores) < 0.9 * scores[0]


def test_the_best_network_is_kept_when_every_step_is_worse():
    settings = SHORT.model_copy(update={"optimiser": "adam", "learning_rate": 0.1, "steps": 2, "starts": "paper"})
    network = arriving_clone("transfer")
    assert ground.refine(network, reference("transfer"), settings=settings).digest == network.digest


def test_steps_that_only_suit_the_smooth_flights_are_dropped(monkeypatch):
    network, fly_smooth = arriving_clone("transfer"), neural_ode.fly_smooth

    def too_stiff_at_first(problem, flown_network, *arguments):
        flown = fly_smooth(problem, flown_network, *arguments)
        if flown_network.digest == network.digest:
            flown.ends[1:] = np.nan
        return flown

    monkeypatch.setattr("gcnet.ground.neural_ode.refinement.adjoint.fly_smooth", too_stiff_at_first)
    options = {"optimiser": "adam", "learning_rate": 1e-3, "steps": 2, "exact_share": 0.5, "starts": "paper"}
    refined = ground.refine(network, reference("transfer"), settings=SHORT.model_copy(update=options | {"flights": 4}))
    assert (refined.digest, refined.provenance["refinement"]["best_step"]) == (network.digest, 0)


@pytest.mark.slow
def test_an_interrupted_refinement_ends_with_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    arguments = clone("transfer"), reference("transfer")
    settings, path = SHORT.model_copy(update={"steps": 4, "exact_share": 0.25}), tmp_path / "checkpoint"
    with pytest.raises(Interrupted):
        ground.refine(*arguments, settings=settings, checkpoint=path, progress=interrupt_at(2))
    seen = []
    resumed = ground.refine(*arguments, settings=settings, checkpoint=path, progress=lambda *call: seen.append(call[1]))
    whole = ground.refine(*arguments, settings=settings)
    assert seen == [0, 3, 4]
    assert (resumed.digest, resumed.provenance) == (whole.digest, whole.provenance)


def test_training_and_validation_share_no_start():
    rehearsals = Rehearsals(reference("transfer"), SHORT, 0)
    training, validation = (
        set(cases.starts.states[:, 0]) for cases in (rehearsals.training_set, rehearsals.validation())
    )
    assert len(validation) == 16 and not training & validation


def test_a_network_for_another_mission_is_refused():
    with pytest.raises(InputError, match="needs 7 to 4"):
        ground.refine(clone("transfer"), reference("landing"))


@pytest.mark.slow
def test_whole_flights_follow_where_the_neural_ode_leaves_a_network_that_misses():
    settings = SHORT.model_copy(update={"optimiser": "auto", "steps": 1, "updates": 400, "judged_flights": 128})
    refined = ground.refine(clone("earth-mars", steps=300), reference("earth-mars"), settings=settings)
    record = refined.provenance["refinement"]
    assert record["optimisers"] == ["levenberg-marquardt", "whole-flights"]
    assert record["validation"]["failed"] == 0
