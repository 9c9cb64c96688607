"""A mission file that is written as a model file must be the same mission."""

from pathlib import Path

import heyoka as hy
import numpy as np
import pytest
from support.manual import ROOT
from typer.testing import CliRunner

from gcnet import export
from gcnet.cli.main import app
from gcnet.core import load_mission, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED
from gcnet.sim.controllers.loading import guidance_of
from gcnet.sim.flight.dispersions import decided_by, draw_normals
from gcnet.sim.flight.loop import fly_block

ORBITER = """
name = "orbiter"
[dynamics]
mu = "4902.8 km^3/s^2"
rotation_rate = "1e-4 rad/s"
j2 = 2e-2
body_radius = "1738 km"
extra_acceleration = "own.py:drag"
[truth]
mu = "4910 km^3/s^2"
rotation_rate = "1.1e-4 rad/s"
j2 = 3e-2
[spacecraft]
mass = "500 kg"
dry_mass = "300 kg"
duty_cycle = "90 %"
thrust_table = [["1800 km", "800 N", "300 s"], ["1850 km", "900 N", "310 s"], ["1900 km", "500 N", "280 s"]]
[start]
position = ["1100 km", "1200 km", "900 km"]
velocity = ["-900 m/s", "900 m/s", "10 m/s"]
position_sigma = ["30 km", "20 km", "10 km"]
velocity_range = "3 m/s"
excess_speed = "20 m/s"
[target]
position = ["0 km", "1900 km", "100 km"]
velocity = ["-1400 m/s", "0 m/s", "0 m/s"]
[objective]
minimize = "propellant"
[constraints]
speed = "3 km/s"
extra_limits = "own.py"
[guidance]
period = "2 s"
[requirements]
minimum_radius = "1740 km"
extra_propellant = "4 %"
ignitions = 3
slew_rate = "7 deg/s"
[dispersions]
position_bias_per_distance = "0.1 %"
navigation_outliers = 2
outlier_position = "1 km"
navigation_dropouts = 1
dropout_duration = "6 s"
missed_thrust_windows = 1
missed_thrust_duration = "20 s"
"""
OWN = """
import heyoka as hy
from gcnet.core.modelling import AtLeast, norm

def drag(position, velocity, mass):
    return -1e-4 * velocity * hy.sqrt(velocity @ velocity) * hy.sigmoid(position[2] * 1e-6) / mass

along = {"clear": AtLeast(lambda s, p, target: norm(s["x y z"] + target) + 1e-9 * p.mu, "100 km")}
"""


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("orbiter.toml").write_text(ORBITER)
    Path("own.py").write_text(OWN)

    def write(like):
        result = CliRunner().invoke(app, ["new", "mine", "--like", like, "--python"])
        assert result.exit_code == 0, result.output
        return load_mission("mine.py")

    return write


def figures(mission):
    """Of eight seeded flights at their starts, under arbitrary commands, and all that is no formula."""
    model, seeds = model_of(mission), np.arange(8)
    starts, errors = decided_by(mission, draw_normals(mission, seeds), seeds)
    cases = model.cases(starts, varied=True)
    for symbol, values in zip([*model.p, *model.site], [*errors.parameters, *errors.sites], strict=True):
        cases[model.symbols.index(symbol)] = values
    formulas = [*model.rates, model.cost_rate, model.clearance, *model.effort, *model.sensed]
    formulas += [formula for each in model.measures for formula in (each.excess, each.margin)]
    values = hy.cfunc(list(map(hy.expression, formulas)), model.symbols, opt_level=0, batch_size=1)(cases)
    drawn = errors.noise, errors.outages, errors.dropouts, errors.outliers, errors.wild, errors.divert_below
    plain = {key: value for key, value in vars(model).items() if isinstance(value, str | float | int | None)}
    plain |= {"head": model.head(np.ones(8)), "finish": model.finish, "name": None, "two_body": None}
    plain["limits"] = [(each.name, each.unit, each.limit, each.along, each.kept) for each in model.measures]
    plain["engine"] = vars(model.engine) | {
        "facts": {key: np.ravel(x).tolist() for key, x in model.engine.facts.items() if x}
    }
    return [*starts.T, *values, model.aim, *drawn], plain


@pytest.mark.parametrize(
    "like", ["orbiter.toml", str(ROOT / "examples/lumpy-landing.toml"), *sorted(x.stem for x in SHIPPED.glob("*.toml"))]
)
def test_the_model_has_the_missions_rates_limits_starts_draws_and_head(written, like):
    (ours, our_plain), (theirs, their_plain) = figures(written(like)), figures(load_mission(like))
    assert our_plain == their_plain
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


def test_the_shipped_network_flies_the_same_flights(written):
    run, model, seeds = open_run("mars-descent"), written("mars-descent"), np.arange(8)
    assert 'tilt="50 deg"' in model.source
    flown = []
    for mission in (run.mission, model):
        header = export.to_c(run.network(), f"{len(flown)}.h", mission=mission)
        starts, errors = decided_by(mission, draw_normals(mission, seeds), seeds)
        flown.append(fly_block(mission, guidance_of(header, mission), starts, [120.0] * 8, errors=errors))
    assert (np.linalg.norm(flown[0].states[:, :3] - flown[0].sites, axis=1) < 5.0).all()
    np.testing.assert_allclose(flown[1].states, flown[0].states, atol=1e-3)
    np.testing.assert_allclose(flown[1].costs, flown[0].costs, rtol=1e-6)


def test_a_force_that_a_model_cannot_state_is_refused_by_name(written):
    Path("own.py").write_text(OWN.replace("hy.sigmoid", "hy.erf"))
    result = CliRunner().invoke(app, ["new", "mine", "--like", "orbiter.toml", "--python"])
    assert (result.exit_code, "`erf`" in result.output, Path("mine.py").exists()) == (2, True, False)
