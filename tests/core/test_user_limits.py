"""Limits that a mission file adds in Python."""

from pathlib import Path

import numpy as np
import pytest

from gcnet import export, ground, sim
from gcnet.core import InputError, Starts, load_mission, load_reference, open_run, save_reference
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED, stored_mission
from gcnet.core.mission.two_body import problem_of
from gcnet.sim.campaigns.requirements import judge
from gcnet.sim.campaigns.what_if import read_conditions

IMPORTS = "import random; import numpy as np; from gcnet.core.modelling import *\n"
KEY = '[constraints]\nextra_limits = "limits.py"\n'
HIGH = 'along = {"high": AtMost(lambda s: s.z, float(np.loadtxt("ceiling.txt")))}'


@pytest.fixture
def limited(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ceiling.txt").write_text("3000")

    def load(limits, like="mars-descent"):
        Path("limits.py").write_text(IMPORTS + limits)
        text = (SHIPPED / f"{like}.toml").read_text()
        Path("own.toml").write_text(text.replace("[constraints]\n", KEY) if "[constraints]" in text else text + KEY)
        return load_mission("own.toml")

    return load


def test_the_limits_and_their_files_are_kept_and_hashed(limited):
    first = limited(HIGH)
    Path("ceiling.txt").write_text("3100")
    second = limited(HIGH)
    assert len({first.digest(), second.digest(), load_mission("mars-descent").digest()}) == 3
    Path("mission.json").write_text(first.model_dump_json(exclude_defaults=True))
    for name in ("ceiling.txt", "limits.py"):
        Path(name).unlink()
    model_of.cache_clear()
    assert {each.name: each.limit for each in model_of(stored_mission(Path("mission.json"))).constraints}[
        "high"
    ] == 3000
    save_reference(open_run("mars-descent").reference(), "reference.json")
    with pytest.raises(InputError, match="extra_limits"):
        load_reference("reference.json", first)


def test_the_optimal_flight_goes_round_a_zone_that_is_in_its_way(limited):
    mission = limited('along = {"keep_out": AtLeast(lambda s: norm(s["x y z"] - [250, 20, 600]), "100 m")}')
    free, bent = open_run("mars-descent").reference(), ground.solve(mission)
    nearest = [np.linalg.norm(each.states[:, :3] - [250, 20, 600], axis=1).min() for each in (free, bent)]
    assert nearest[0] < 30 < 100 <= nearest[1] < 105
    assert free.cost < bent.cost < 1.02 * free.cost


def test_shooting_is_not_used_since_it_cannot_keep_them(limited):
    assert not problem_of(limited('along = {"slow": AtMost(lambda s: s.vx, "1 km/s")}', "landing")).suits_shooting


def test_a_flight_is_judged_by_them_also_as_a_condition(limited):
    run = open_run("mars-descent")
    mission = limited('at_end = {"heavy": AtLeast(lambda s: s.m, "1800 kg")}')
    Path("conditions.toml").write_text(KEY)
    assert read_conditions(run.mission, "conditions.toml")[0] == mission
    header = export.to_c(run.network(), "guidance.h", mission=run.mission)
    start = Starts(run.reference().states[:1], time_of_flight=np.array([run.reference().time_of_flight]))
    flights = sim.fly(mission, header, start).arrivals
    heavy = [each.name for each in model_of(mission).measures].index("heavy")
    assert flights.values[:, heavy] == pytest.approx(flights.states[:, 6])
    assert [each.name for each in judge(flights) if not np.all(each.met)] == ["heavy"]


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ("along = {", "limits.py, line 2: SyntaxError"),
        ("", "limits.py: states no limit"),
        ('\nalong = [AtMost(lambda s: s.z, "9 km")]', "line 3: along: is not a dictionary"),
        ('alnog = {"a": AtMost(lambda s: s.z, "9 km")}', "line 2: alnog: holds a limit that nothing would judge"),
        ('along = {\n"a": AtMost(lambda s: s.h, "9 km")}', "line 3: along['a']: there is no state 'h'"),
        ('along = {\n"a": AtMost(lambda s: s.z, "9 m", margin=1)}', "line 3: along['a']: is already broken"),
        ('along = {"a": AtMost(lambda s: s.z * random.random(), "9 km")}', "draws a random number"),
        ('at_end = {"dry_mass": AtLeast(lambda s: s.m, "1 kg")}', "`dry_mass` names a limit of the mission file"),
        ('along = {"tilt": AtMost(lambda s: s.z, "9 km")}', "names another row"),
    ],
)
def test_a_fault_has_its_file_and_line(limited, limits, words):
    with pytest.raises(InputError) as refusal:
        limited(limits)
    assert words in str(refusal.value)
