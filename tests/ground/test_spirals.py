"""Training flights to an orbit, against closed forms and against the loop that is verified."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.hop import Steady, reference_of
from support.orbits import MU, RADIUS, law, mission, shadowed
from typer.testing import CliRunner

from gcnet import export, ground
from gcnet.cli.main import app
from gcnet.core import NoSolutionError, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED
from gcnet.core.symbolic.orbit import elements_of
from gcnet.ground.training.mlp import GROUP
from gcnet.ground.training.spirals.flights import Plan
from gcnet.ground.training.spirals.training import Spirals, paths_of
from gcnet.sim.campaigns.audit import _compared
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.ranking import each_without
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.campaigns.stresses import stresses_of
from gcnet.sim.campaigns.true_flights import fly_truly
from gcnet.sim.controllers.compiled import CompiledGuidance
from gcnet.sim.flight.loop import fly_block

DAY, EXHAUST = 86400.0, 2000.0 * 9.80665
PLAN = Plan(np.empty(0), 0.0, 0, 100 * DAY, 400 * DAY)


@pytest.mark.parametrize("stride", [1.0, 4.0])
def test_a_raise_between_circles_takes_the_difference_of_their_speeds_while_j2_turns_the_node(stride):
    stated = mission((9e6, 0.0, 1.0, 0.0, 0.0), (1.5e7,), 0.5, dynamics={"j2": 1e-3, "body_radius": RADIUS})
    spirals = Spirals(stated, law(stated))
    outcome, (path,) = paths_of(spirals, spirals.drawn(PLAN._replace(stride=stride), 1, np.random.default_rng(0))[0], 1)
    burnt = 1000.0 * -np.expm1(((MU / 1.5e7) ** 0.5 - (MU / 9e6) ** 0.5) / EXHAUST)
    assert outcome.arrived.all()
    assert outcome.time.mean() == pytest.approx(burnt * EXHAUST / 0.5, rel=0.01)
    size, *_, node, _ = elements_of(MU, path).values()
    turned = np.trapezoid(-1.5e-3 * np.cos(1.0) * (RADIUS / size) ** 2 * (MU / size**3) ** 0.5, path[:, -1])
    assert node[-1] == pytest.approx(turned, rel=0.01)


@pytest.fixture(scope="module")
def eclipsed():
    return mission((2.4e7, 0.4, 0.2, 0.0, 0.0), **shadowed())


def test_training_shortens_the_flights_and_the_compiled_c_flies_them_alike(eclipsed, tmp_path):
    network, random = law(eclipsed), np.random.default_rng(0)
    spirals = Spirals(eclipsed, network)
    (judged,) = spirals.drawn(PLAN._replace(coarse=0.12), GROUP, random)
    before = spirals.fly([judged])[0].time.mean()
    for count in range(150):
        spirals.update(spirals.drawn(PLAN, GROUP, random), before, count, 150)
    after = spirals.fly([judged])[0].time.mean()
    assert after < 0.97 * before

    header = export.to_c(spirals.network(network, spirals.weights), tmp_path / "spiral.h", mission=eclipsed)
    starts = spirals.model.starts(judged.normal[:, : spirals.model.start_draws])
    flown = fly_block(eclipsed, CompiledGuidance(header), starts, [2 * after] * GROUP, substeps=2)
    assert (flown.monitors.shares[:, :3] <= 1.0).all() and not flown.monitors.alarms.any()
    assert flown.times.mean() == pytest.approx(after, rel=0.015)


def test_a_start_is_removed_or_widened_as_an_orbit():
    stated = mission()
    campaign = Campaign(reference_of(stated), Steady(), 0, None, 1)
    flights = campaign.flights(np.arange(4))
    wider = next(each for each in stresses_of(campaign, flights) if each.name == "start region").applied(flights, 3.0)
    for batch in (each_without(flights, campaign.centre)["start orbit"], wider):
        assert elements_of(MU, batch.starts)["eccentricity"] == pytest.approx(np.full(4, 0.1))


def test_too_many_revolutions_are_refused_at_once():
    with pytest.raises(NoSolutionError, match=r"about [\d,]+ revolutions"):
        ground.solve(mission((7e6, 0.0, 0.0, 0.0, 0.0), thrust=0.05))


@pytest.mark.slow
def test_the_shipped_network_arrives_without_an_alarm(tmp_path):
    run = open_run("gto-geo")
    header = export.to_c(run.network(), tmp_path / "shipped.h", mission=run.mission)
    flown = Campaign(run.reference(), header, 2024, None, 1).flights(np.arange(8)).fly()
    assert all_met(judge(flown)).all() and not flown.alarms.any()
    assert flown.times.mean() < 123 * DAY


@pytest.mark.slow
def test_a_model_for_least_propellant_goes_from_its_file_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gcnet.ground.training.spirals.solving.UPDATES", 100)
    text = (SHIPPED / "gto-geo.toml").read_text().replace('"time"', '"propellant"\ntime_of_flight = "8 day"')
    for old, new in {
        "24364 km": "38000 km",
        "0.7306": "0.1",
        "28.5": "2",
        "0.31158": "1",
        "2 min": "20 min",
        "2 day": "3 h",
    }.items():
        text = text.replace(old, new)
    (tmp_path / "short.toml").write_text(text)
    assert CliRunner().invoke(app, ["new", "short", "--like", "short.toml", "--python"]).exit_code == 0
    small = ["refinement.steps=1", "refinement.judged_flights=16", "simulation.flights=2", "verification.flights=8"]
    result = CliRunner().invoke(app, ["run", "short.py", "--json", *(f"--set={each}" for each in small)])
    assert result.exit_code == 0, result.output
    verdict = json.loads(result.stdout)["verify"]
    assert verdict["successes"] == 8 and verdict["integrator"]["sufficient"]
    assert verdict["propellant_kg"]["mean"] < 0.7 * verdict["time_s"]["mean"] / (1800 * 9.80665)  # it coasts
    assert 'id="eclipses"' in (tmp_path / "runs/short/report.html").read_text()

    run = open_run("runs/short")  # the audit sees a plant whose cost is off
    batch = Campaign(run.reference(), run.export_folder() / "short.h", 0, None, 1).flights(np.arange(2))
    flown, true = batch.fly(), fly_truly(batch)
    assert _compared(batch, replace(flown, costs=1.3 * flown.costs), true).parts.max() > 0.01
    assert model_of(run.mission).input_names[6:] == ("m [kg]", "time_left [s]", "elapsed [s]")
