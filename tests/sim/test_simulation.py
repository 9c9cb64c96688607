import json
from pathlib import Path

import numpy as np
import pytest
from support.hop import MU, RADIUS, Pilot, Steady, hop, reference_of, starts_of
from support.random_networks import random_network

from gcnet import export, sim
from gcnet.core import InputError, Starts, load_mission, open_run
from gcnet.sim.flight.results import check_version

HOP = hop()


class Evaluated:
    """A frozen network in double precision."""

    def __init__(self, network):
        self.network = network

    def start(self, flights):
        pass

    def command(self, inputs):
        return sim.Command(self.network(inputs.T).T)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("code"), random_network(HOP)
    header = export.to_c(network, folder / "hop.h", mission=HOP)
    return network, header, export.to_onnx(network, folder / "hop.onnx"), export.to_c(network, folder / "bare.h")


def test_the_summary_of_flights_with_known_ends():
    misses = np.arange(1.0, 102.0)
    states = np.column_stack([RADIUS + misses, np.zeros((101, 5)), np.full(101, 500.0)])
    burnt = 1e-6 * 500 / (300 * 9.80665)
    summary = sim.fly(HOP, Steady(), Starts(states, np.full(101, 1e-6), states[:, 6] - burnt / 1.25)).summary()
    assert summary["position_error_m"] == pytest.approx({"mean": 51, "p95": 96, "max": 101})
    assert summary["extra_propellant"]["mean"] == pytest.approx(0.25, rel=1e-4)
    assert (summary["flights"], summary["failed"], summary["ignitions"]["max"]) == (101, 0, 1)


def test_c_and_onnx_fly_as_the_network_does(files):
    network, header, model, _ = files
    starts = starts_of(HOP, 70)
    expected = sim.fly(HOP, Evaluated(network), starts).arrivals
    assert expected.position_error.min() > 100
    for code in (header, str(model)):
        assert sim.fly(HOP, code, starts).arrivals.states == pytest.approx(expected.states, abs=5e-3)


@pytest.mark.slow
def test_two_worker_processes_give_the_same_flights_as_one(files, monkeypatch):
    def flown(workers):
        monkeypatch.setenv("GCNET_WORKERS", workers)
        return sim.fly(HOP, files[1], starts_of(HOP, 150)).to_json()

    assert flown("2") == flown("1")


def test_only_guidance_has_a_cut_off(files):
    _, header, model, bare = files
    starts = Starts(starts_of(HOP, 3).states, [99.5] * 3)
    flights = sim.fly(HOP, header, starts)
    assert flights.summary()["at_cut_off"]["cut_off_flights"] == 3
    assert flights.at_cut_off.states == pytest.approx(flights.arrivals.states, abs=1e-4)
    assert sim.fly(HOP, header, starts, cut_off=False).at_cut_off is None
    for code in (model, bare):
        assert sim.fly(HOP, code, starts).at_cut_off is None
        with pytest.raises(InputError, match="never cuts off"):
            sim.verify(reference_of(HOP), code)


def test_the_audit_shortens_a_step_that_is_too_coarse():
    """On a circular orbit back to the target, the whole miss in its plane is the plant's error."""
    speed, orbit = (MU / RADIUS) ** 0.5, 2 * np.pi * (RADIUS**3 / MU) ** 0.5
    tables = {"guidance": {"period": orbit / 40}, "objective": {"time_of_flight": orbit}}
    mission = hop(target={"position": (RADIUS, 0.0, 1.0), "velocity": (0.0, speed, 1e-3)}, **tables)
    flights = sim.fly(mission, Steady(throttle=0), Starts([RADIUS, 0, 0, 0, speed, 0, 500]))
    audit, (miss,) = flights.integrator, flights.arrivals.position_miss
    assert audit.sufficient and audit.first_substeps == 1 < audit.substeps
    assert audit.position_error_m == pytest.approx(np.hypot(*miss[:2]), rel=1e-3)
    assert audit.position_error_m < 0.5


def test_a_dispersed_mission_is_audited_at_cutoff(tmp_path):
    """It arrives minutes before t*, and its chatter from then on would move by centimetres a second."""
    run = open_run("landing-margin")
    header = export.to_c(run.network(), tmp_path / "lander.h", mission=run.mission)
    start = Starts([*run.mission.start.position, *run.mission.start.velocity, 600.0], [run.reference().time_of_flight])
    check = sim.fly(run.mission, header, start).integrator
    assert check.sufficient and check.velocity_error_m_s < 1e-4


def test_a_crash_is_reported_and_stays_in_the_statistics():
    states = np.array([[RADIUS, 0, 0, 0, 0, 0, 500]] * 2)
    flights = sim.fly(hop(objective={"minimum_radius": 9e4}), Steady(throttle=0), Starts(states, [1, 9000]))
    summary = flights.summary()
    assert flights.failed and not summary["above_minimum_radius"]
    assert summary["failed_flights"] == [{"flight": 2, "time_s": pytest.approx(3512, abs=3), "cause": "hit the centre"}]
    assert summary["position_error_m"]["max"] > 0.9 * RADIUS


def test_integers_and_lists_fly_as_floats_do():
    start = [100300, 200, -100, -2, 0, 1, 500]
    typed, floats = (sim.fly(HOP, Pilot(), Starts(state, 100)) for state in ([start], np.array([start], float)))
    assert typed.summary() == floats.summary()


def test_stored_results_are_strict_json_with_a_version():
    mission = hop(guidance={"period": 0.1})
    flights = sim.fly(mission, Pilot(cuts_off=False), starts_of(mission, 3))
    stored = json.loads(json.dumps(flights.to_json(), allow_nan=False))
    check_version(stored, Path("a.json"))
    assert stored["each_flight"]["position_miss_m"] == (flights.arrivals.states[:, :3] - [RADIUS, 0, 0]).tolist()
    assert np.diff(stored["telemetry"]["time_s"]) == pytest.approx([0.2] * 475 + [0.1] * 50)
    assert stored["telemetry"]["states"][-1] == flights.arrivals.states[0].tolist()
    with pytest.raises(InputError, match=r"a\.json: has format version 4.*Upgrade"):
        check_version(stored | {"format_version": 4}, Path("a.json"))


def test_the_wrong_code_or_starts_are_refused(files):
    network, header, model, _ = files
    landing, starts = load_mission("landing"), starts_of(HOP, 1)
    for mission, code, given, message in [
        (landing, header, starts, "exported for this mission"),
        (landing, model, starts, "exported for this mission"),
        (HOP, network, starts, "A Network cannot be flown"),
        (HOP, "weights.pt", starts, "cannot be flown"),
        (HOP, header.with_name("absent.h"), starts, "cannot be read"),
        (landing, Steady(), Starts(starts.states), "complete_starts"),
        (HOP, Steady(), Starts(starts.states[:, :6], [9.0]), "7 values"),
    ]:
        with pytest.raises(InputError, match=message):
            sim.fly(mission, code, given)
