import shutil

import h5py
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support.clones import FEW, dataset, reference
from support.solver_missions import shipped_reference

from gcnet import ground
from gcnet.core import InputError
from gcnet.core.mission.two_body import problem_of
from gcnet.ground.teachers.dataset import SPLITS
from gcnet.ground.teachers.indirect.examples import input_origin, input_unit
from gcnet.ground.teachers.indirect.families import Arrivals, Bundle, Spread, Tube
from gcnet.ground.teachers.indirect.generation import faults
from gcnet.ground.teachers.indirect.neighbours import solve_from

BUNDLES = FEW.model_copy(update={"bundle_trajectories": 1100, "tube_trajectories": 0, "spread_trajectories": 0})


@pytest.mark.parametrize("mission", ["transfer", "landing", "earth-mars"])
def test_examples_are_what_shooting_finds_from_their_states(mission):
    """Backward generation and forward shooting share only the equations."""
    near = Arrivals(reference(mission))
    problem, examples = near.problem, dataset(mission).read("training")[:, -4]
    inputs = (examples[:, :-4] + input_origin(problem)) * input_unit(problem)
    nearest = np.argsort(np.linalg.norm(inputs[:, :3] - problem.start[:3] * problem.length, axis=1))[:8]
    to_go = inputs[nearest, -1] if problem.fixed_time else None
    found = solve_from(near.reference, inputs[nearest, : problem.states], time_to_go=to_go)
    control = near.canonical.control(found.departure.T, near.reference.smoothing)
    assert found.solved.all()
    assert pytest.approx(examples[nearest, -4:], abs=1e-3) == control[[0, 1, 2, 4]].T


def test_splits_share_no_trajectory_and_the_counts_add_up():
    data = dataset("landing")
    firsts = [{row.tobytes() for row in data.read(split)[:, 0]} for split in SPLITS]
    assert all(firsts) and len(set.union(*firsts)) == sum(map(len, firsts)) == data.summary["trajectories"]
    assert data.summary["trajectories"] + data.summary["rejected"] == 1200
    assert data.summary["coverage"]["reachable_share"] == 1.0


def test_the_seed_alone_decides_the_examples(monkeypatch):
    one = ground.generate(reference("transfer"), settings=BUNDLES, seed=4).read("training")
    monkeypatch.setenv("GCNET_WORKERS", "2")
    assert np.array_equal(one, ground.generate(reference("transfer"), settings=BUNDLES, seed=4).read("training"))
    assert not np.array_equal(one, ground.generate(reference("transfer"), settings=BUNDLES, seed=5).read("training"))


@pytest.mark.parametrize("mission", ["transfer", "landing"])
def test_spread_flights_begin_with_the_missions_spread(mission):
    near, rng = Arrivals(reference(mission)), np.random.default_rng(0)
    states = near.starts(Spread.fit(near, rng).draw_faithfully(near, rng, 600, 1.0)).states
    shifts = (states - near.problem.start * near.problem.state_unit) / near.problem.spread
    assert np.cov(shifts.T) == pytest.approx(np.eye(near.problem.states), abs=0.25)
    assert np.abs(shifts).max() < 6


def test_the_tube_is_thick_where_a_bundle_is_a_sheet():
    near, rng = Arrivals(reference("transfer")), np.random.default_rng(0)
    tube = Tube.fit(near, 2.5)
    half = Tube(tube.times_to_go[11:12], tube.moves[11:12], tube.shifts[11:12])

    def thinnest(family):
        arrivals = family.draw(near, rng, 200)[0]
        states = near.fly_back(arrivals, np.full((200, 1), half.times_to_go[0]))[:, 0, :6]
        return np.linalg.svd(states - states.mean(0), compute_uv=False)[4]

    assert thinnest(half) > 20 * thinnest(Bundle(1e-3))


def test_examples_of_a_flight_of_several_revolutions_stay_near_it():
    venus = shipped_reference("earth-venus")
    problem, settings = problem_of(venus.mission), FEW.model_copy(update={"spread_trajectories": 0})
    examples = ground.generate(venus, settings=settings).read("training")[..., :-4]
    inputs = (examples + input_origin(problem)) * input_unit(problem)
    elapsed = venus.time_of_flight - inputs[..., -1]
    offsets = np.linalg.norm(inputs[..., :3] - CubicSpline(venus.times, venus.states[:, :3])(elapsed), axis=-1)
    assert elapsed.min() > -100.0
    assert 1e8 < np.percentile(offsets, 99) < 0.05 * problem.length


def test_each_kind_of_bad_trajectory_is_caught_and_spares_its_neighbours():
    near = Arrivals(reference("landing"))
    arrivals = np.tile(near.reference.arrival, (5, 1))
    arrivals[1] = np.nan
    arrivals[2, :3] = 0.0  # at the centre
    paths = near.fly_back(arrivals, np.tile(np.linspace(0.1, 1, 10) * near.duration, (5, 1)))
    paths[3, 5, 7:10] *= 1.1
    found = {name: np.flatnonzero(flags).tolist() for name, flags in faults(near, arrivals, paths).items()}
    assert found == {
        "no_valid_arrival": [1],
        "integration_failed": [2],
        "hamiltonian_drifted": [3],
        "under_minimum_radius": [],
    }
    assert paths[4, -1, :7] == pytest.approx(problem_of(near.reference.mission).start, abs=1e-7)


def test_a_data_set_that_cannot_be_trusted_is_refused(tmp_path):
    path = shutil.copy(dataset("transfer").path, tmp_path / "data.h5")
    assert ground.load_dataset(path, reference("transfer")).summary == dataset("transfer").summary
    with pytest.raises(InputError, match="another problem"):
        ground.load_dataset(path, reference("landing"))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade gcnet"):
        ground.load_dataset(path, reference("transfer"))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"data\.h5: not a whole"):
        ground.load_dataset(path, reference("transfer"))


def test_where_the_map_is_too_poor_flights_are_drawn_around_solved_starts(monkeypatch):
    near = Arrivals(reference("landing"))
    mapped = Spread.fit(near, np.random.default_rng(0))
    monkeypatch.setattr(Spread, "FAR_OFF", 0.5 * mapped.error)
    spread = Spread.fit(near, np.random.default_rng(0))
    states = near.starts(spread.draw(near, np.random.default_rng(1), 600)).states
    shifts = (states - near.problem.start * near.problem.state_unit) / near.problem.spread
    assert mapped.scatter is None and spread.error < 0.3 * mapped.error
    assert np.median(np.abs(shifts), axis=0) == pytest.approx(1.5 * 0.6745, rel=0.25)  # of a normal distribution
