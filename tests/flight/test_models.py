"""The flight code of models that are no point mass: diverts, lost samples, an engine, and limits on the commands."""

import json
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from support.fmus import Beside
from support.models import FOLDER, double_integrator, edited
from support.random_networks import guidance_network

from gcnet import core, export, ground
from gcnet.core import InputError, NoSolutionError, open_run
from gcnet.core.mission.building import model_of
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.controllers.onnx_network import OnnxNetwork
from gcnet.sim.flight.dispersions import decided_by, draw_normals
from gcnet.sim.flight.loop import fly_block

DIVERTED = {
    "UP = ": "from gcnet.core.modelling import Divert, Dropouts, Outliers, Target\n\nUP = ",
    """        "position": AtMost(lambda s: norm(s["x y z"]), "5 m"),
        "velocity": AtMost(lambda s: norm(s.vx, s.vy, s.vz + 1), "0.75 m/s"),
""": "",
    "lambda s: norm(s.x, s.y) -": "lambda s, target: norm(s['x y'] - target[:2]) -",
    "    period=": """    target=Target([0, 0, 0], [0, 0, -1], position_miss="5 m", velocity_miss="0.75 m/s"),
    errors=[Divert("150 m", "1200 m"), Dropouts(2, "1 s"), Outliers(2, {"position": "100 m"})],
    period=""",
}


def flown(mission, controller, flights):
    model, seeds = model_of(mission), np.arange(flights)
    starts, errors = decided_by(mission, draw_normals(mission, seeds), seeds, model.start)
    return fly_block(mission, controller, starts, np.full(flights, model.duration), errors=errors)


def within_limits(mission, block):
    return (block.monitors.shares[:, [each.judged for each in model_of(mission).measures]] <= 1.0).all(axis=1)


def test_the_shipped_six_dof_lander_lands_at_a_moved_site_with_lost_samples_and_so_does_its_fmu(tmp_path):
    mission = edited(Path(core.__file__).parent / "shipped" / "six-dof-lander.py", DIVERTED)
    delivery = export.deliver(open_run("six-dof-lander").network(), mission, tmp_path, fmi_version=3)
    block = flown(mission, guidance := CompiledGuidance(delivery.header), 128)
    assert not block.failed.any() and not block.refused.any() and within_limits(mission, block).all()
    assert np.linalg.norm(block.sites, axis=1).max() > 140
    assert np.linalg.norm(block.states[:, :3] - block.sites, axis=1).max() < 5

    fmu = Beside(fmpy.extract(tmp_path / "six-dof-lander.fmu", tmp_path / "fmu"), guidance)
    assert within_limits(mission, flown(mission, fmu, 3)).all()
    diverts, gap, wild = (
        max(each[name] for each in fmu.instances) for name in ("diverts", "longest_gap", "implausible")
    )
    assert diverts == 1 and gap >= 10 and wild >= 1

    guidance.start(1)
    assert guidance.divert([0, 0], [[200, 0, 0], [0, 0, 30]]).tolist() == [Status.OUT_OF_REACH] * 2


@pytest.mark.slow
def test_a_network_with_a_memory_lands_as_an_fmu_and_as_onnx(tmp_path):
    run = open_run("ailing-lander")
    delivery = export.deliver(run.network(), run.mission, tmp_path, fmi_version=3)
    fmu = Beside(fmpy.extract(tmp_path / "ailing-lander.fmu", tmp_path / "fmu"), CompiledGuidance(delivery.header))
    whole, bare = (flown(run.mission, controller, 2) for controller in (fmu, OnnxNetwork(delivery.onnx)))
    assert within_limits(run.mission, whole).all() and bare.costs == pytest.approx(whole.costs, rel=1e-4)


@pytest.mark.parametrize(
    "controls",
    ['Thrust("1 m/s^2", throttles=False)', 'Thrust("1 N", least="0.2 N"), "fan": Between("1 N", "2 N")'],
)
def test_an_engine_in_a_larger_model_is_predicted_and_is_off_after_the_cut_off(controls, tmp_path):
    changes = {'"Fx Fy": Ball("1 N"), "Fz": Between("-1 N", "1 N", rate="1 N/s")': f'"F": {controls}', "Ball": "Thrust"}
    changes |= {"u.Fx, u.Fy, u.Fz]": "u.F, u.F_size + sum(list(u)[2:])]", "norm(*u)": "u.F_size"}
    changes |= {'vz": "m/s"': 'vz": "m/s", "heat": ""', '"0.2 m/s")}': '"0.2 m/s"), "heat": 0}'}
    mission = edited(FOLDER / "drifter.py", changes)
    model = model_of(mission)
    delivery = export.deliver(guidance_network(mission), mission, tmp_path)
    block = flown(mission, guidance := CompiledGuidance(delivery.header), 8)
    assert not block.failed.any() and not block.monitors.alarms.any()
    assert json.loads((tmp_path / "drifter.json").read_text())["engine"]

    guidance.start(1)
    first = guidance.command(np.append(model.start, 0.3)[:, None]).values[:, 0].copy()
    for _ in range(5):  # the prediction alone runs out of time
        last = guidance.command(np.full((len(model.inputs), 1), np.nan))
    assert np.linalg.norm(first[:3]) == pytest.approx(1.0) and last.burn == 0
    if model.engine.throttles:
        assert first[3] >= 0.2 and last.values[3:, 0].tolist() == [0, 1]


@pytest.mark.parametrize("sideways", ['"Fx Fy": Ball("2 N")', '"F": Thrust("2 N")'])
def test_the_optimum_ramps_up_from_rest_and_is_as_short_as_a_rate_allows(sideways):
    """From 0.3 N at 0.3 N/s under a weight of 1 N, no flight comes to rest after 6 s with a drop of under 2.6 m."""
    changes = {'"Fx Fy": Ball("1 N")': sideways, "AtMost, ": "AtMost, Thrust, ", "u.Fz]": "u.Fz - 1]"}
    changes |= {'"-1 N", "1 N", rate="1 N/s"': '"0.3 N", "2 N", rate="0.3 N/s"', '"0.2 m"': '"1 cm"'}
    changes |= {', "0.2 m/s"),\n': ', "2 mm/s"),\n'}
    if "Thrust" in sideways:
        changes |= {"u.Fx, u.Fy": "u.F[:2]", "norm(*u)": "norm(u.F_size, u.Fz)"}
    reference = ground.solve(edited(FOLDER / "drifter.py", changes | {'Between("2 m", "3 m")': "2.7"}))
    assert np.abs(reference.commands[:, -1] - (0.3 + 0.3 * reference.times))[reference.times < 2.0].max() < 0.03
    with pytest.raises(NoSolutionError, match="Fz_rate"):
        ground.solve(edited(FOLDER / "drifter.py", changes | {'Between("2 m", "3 m")': "2.5"}))


@pytest.mark.slow
def test_a_length_and_a_rate_hold_in_the_optimum_and_in_the_flights_of_a_trained_network(tmp_path):
    mission = edited(FOLDER / "drifter.py")
    reference = ground.solve(mission)
    lengths, lift = np.linalg.norm(reference.commands[:, :2], axis=1), reference.commands[:, 2]
    assert 0.99 < lengths.max() < 1.001
    assert np.max(np.abs(lift[1:]) / reference.times[1:]) > 0.8 and (np.abs(lift) <= reference.times + 0.1).all()
    few = ground.GenerationSettings(bundle_trajectories=300, tube_trajectories=600, spread_trajectories=300)
    dataset = ground.generate(reference, settings=few)
    clone = ground.train(dataset, settings=ground.TrainingSettings(width=32, depth=2, steps=400, batch=128))
    short = ground.RefinementSettings(steps=5, updates=40, flights=128, judged_flights=1_024)
    network = ground.refine(clone, reference, settings=short)
    header = export.deliver(network, mission, tmp_path).header
    block = flown(mission, CompiledGuidance(header), 64)
    shares = dict(zip((each.name for each in model_of(mission).measures), block.monitors.shares.max(0), strict=True))
    assert within_limits(mission, block).all() and not block.monitors.alarms.any()
    assert shares["Fx_Fy_length"] > 0 and shares["Fz_rate"] > 0  # both are used to within their margin

    unlimited = export.deliver(replace(network, head=network.head[:-1]), mission, tmp_path / "unlimited").header
    assert not within_limits(mission, flown(mission, CompiledGuidance(unlimited), 64)).all()
    limits = json.loads(unlimited.with_suffix(".json").read_text())["limits"]
    assert not any(limit["by_construction"] for limit in limits)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Between("-1 m/s^2", "1 m/s^2")', 'Ball("1 m/s^2")', "two or three names"),
        ('"1 m/s^2")', '"1 m/s^2", rate="1 m/s^2")', "m/s\\^3|m/s³|m/s\\^2/s"),
        ('"1 m/s^2")', '"1 m/s^2", rate=0)', "not above zero"),
        ('"1 m/s^2")', '"1 m/s^2", rate=1e-6)', "too little"),
        ('"3 m")', '"3 m", rate="1 m/s")', "only a control"),
    ],
)
def test_a_faulty_ball_or_rate_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        model_of(double_integrator({"AtMost, ": "AtMost, Ball, ", old: new}))
