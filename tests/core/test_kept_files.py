"""What a user's code reads and imports is part of its mission, and chance is not."""

import bz2
import gzip
import hashlib
import json
import os
import random
import shutil
import sys
from pathlib import Path

import h5py
import heyoka as hy
import numpy as np
import pytest
from support.models import FOLDER

from gcnet.core import InputError, load_mission
from gcnet.core.mission import user_acceleration as forces
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED, stored_mission
from gcnet.core.system.parallel import map_tasks
from gcnet.core.usercode import mirror

HEAD = "import bz2, csv, datetime, gzip, importlib, json, os, random, runpy, sys, time, h5py, numpy as np\n"
HEAD += "from pathlib import Path\n"
MODEL = """
from gcnet.core.modelling import AtMost, Between, Cost, Model
model = Model(
    states={"x": "m"},
    controls={"u": Between("-1 m/s", "1 m/s")},
    rates=lambda s, u: [u.u + value()],
    starts={"x": Between("1 m", "2 m")},
    duration="5 s",
    cost=Cost("effort", "m^2/s", lambda u: u.u**2),
    at_end={"miss": AtMost(lambda s: abs(s.x), "10 cm")},
    period="0.5 s",
)
"""
FORCE = "\ndef push(r, v, m):\n    return [value(), 0, 0]\n"


def write_data(folder, value):
    (folder / "pkg").mkdir(parents=True, exist_ok=True)
    (folder / "lib").mkdir(exist_ok=True)
    texts = {
        "k.txt": str(value),
        "../above.txt": str(value),
        "helper.py": f"K = {value}",
        "lib/far.py": f"K = {value}",
        "pkg/__init__.py": "from .inner import K",
        "pkg/inner.py": "from pathlib import Path\nK = float(Path(__file__).with_name('k.txt').read_text())",
        "pkg/k.txt": str(value),
        "gusts.py": "import random\ndef gust():\n    return random.random()",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    np.save(folder / "k.npy", value)
    np.savez(folder / "k.npz", k=value)
    (folder / "k.gz").write_bytes(gzip.compress(str(value).encode()))
    (folder / "k.bz2").write_bytes(bz2.compress(str(value).encode()))
    with h5py.File(folder / "k.h5", "w") as file:
        file["k"] = value


def write_code(folder, formula, top="", kind="model"):
    """The mission's file. `formula` is line 5, in a function, and gives a constant of the rates."""
    code = f"{HEAD}{top}\ndef value():\n    return {formula}\n".replace("HOME", str(folder))
    (folder / "own.py").write_text(code + (MODEL if kind == "model" else FORCE))
    landing = (SHIPPED / "landing.toml").read_text()
    (folder / "own.toml").write_text(landing.replace("mu =", 'extra_acceleration = "own.py:push"\nmu ='))
    return folder / ("own.py" if kind == "model" else "own.toml")


def constant_of(mission):
    """As a process finds it that has not met the mission before."""
    if extra := getattr(getattr(mission, "dynamics", None), "extra_acceleration", None):
        return float(str(forces._traced.__wrapped__(extra, 7)[0]))
    model = model_of.__wrapped__(mission)
    return hy.cfunc(model.rates, model.w, opt_level=0)(np.zeros(1))[0]


@pytest.fixture
def home(tmp_path):
    write_data(tmp_path / "work" / "home", 0.25)
    return tmp_path / "work" / "home"


READERS = [
    ("float(open('k.txt').read())", ""),
    ("K", "K = float(np.loadtxt('k.txt'))"),
    ("float(np.loadtxt('HOME/k.txt'))", ""),
    ("float(np.genfromtxt(Path(__file__).resolve().parent.parent / 'above.txt'))", ""),
    ("float(np.load('HOME/k.npy')) + float(np.load('k.npz')['k']) - float(np.fromfile('k.txt', sep=' ')[0])", ""),
    ("json.loads(Path('HOME/k.txt').read_text()) if os.path.exists('HOME/k.txt') else 9", ""),
    ("float(next(csv.reader(open(file=os.path.join(os.path.dirname(__file__), 'k.txt'))))[0])", ""),
    ("float(gzip.open('HOME/k.gz').read()) + float(bz2.open('k.bz2').read()) - float(np.loadtxt('k.gz'))", ""),
    ("float(h5py.File('HOME/k.h5')['k'][()])", ""),
    ("K", "from pkg import K"),
    ("importlib.import_module('helper').K", ""),
    ("__import__('lib.far').far.K", ""),
    ("far.K", "sys.path.insert(0, 'HOME/lib'); import far"),
    ("runpy.run_path('HOME/helper.py')['K']", ""),
]


@pytest.mark.parametrize(
    ("formula", "top", "kind"), [*((*each, "model") for each in READERS), *((*READERS[i], "force") for i in (2, 9))]
)
def test_what_is_read_is_kept_and_hashed(formula, top, kind, home, tmp_path):
    path = write_code(home, formula, top, kind)
    (tmp_path / "mission.json").write_text(load_mission(path).model_dump_json(exclude_defaults=True))
    stored = stored_mission(tmp_path / "mission.json")
    assert stored == load_mission(path)

    write_data(home, 0.75)
    changed = load_mission(path)
    assert (constant_of(stored), constant_of(changed)) == (0.25, 0.75)
    assert changed.digest() != stored.digest()
    shutil.rmtree(home.parent)
    assert constant_of(stored) == 0.25


def test_a_file_that_appears_later_is_not_seen(home):
    mission = load_mission(write_code(home, "0.5 if os.path.exists('HOME/new.txt') else 0.25"))
    (home / "new.txt").touch()
    assert (constant_of(mission), constant_of(load_mission(home / "own.py"))) == (0.25, 0.5)


@pytest.mark.slow
def test_workers_fly_the_kept_copies(home, monkeypatch):
    mission = load_mission(write_code(home, "K * float(np.loadtxt('HOME/k.txt'))", "from helper import K"))
    write_data(home, 0.75)
    monkeypatch.setenv("GCNET_WORKERS", "2")

    def rate(mission):
        return str(model_of(mission).rates)

    assert list(map_tasks(rate, [mission] * 2)) == [rate(mission)] * 2
    assert "0.0625" in rate(mission)


def test_namesakes_do_not_mix_and_the_process_is_left_as_it_was(home, tmp_path, monkeypatch):
    write_data(other := tmp_path / "other", 0.75)
    monkeypatch.setitem(sys.modules, "helper", json)

    def surroundings():
        seeds = random.getstate(), np.random.get_bit_generator()
        return os.stat, open, Path.cwd(), list(sys.path), list(sys.meta_path), sys.modules["helper"], seeds

    before, top = surroundings(), "import helper, pkg; random.seed(1); sys.path.append('lib')"
    missions = [load_mission(write_code(folder, "helper.K + pkg.K", top)) for folder in (home, other)]
    assert list(map(constant_of, missions)) == [0.5, 1.5]
    assert surroundings() == before and "pkg" not in sys.modules


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("len(list(Path('.').glob('*.txt')))", "line 5.*lists a folder.*Name each file"),
        ("os.system('true')", "line 5.*runs another program"),
        ("float(os.environ.get('MASS', 1))", "line 5.*environment variable"),
        ("float(bz2.open('HOME/k.bz2').read())", "line 5.*k.bz2 is read in a way.*relative"),
        ("len('HOME/k.txt')", "line 5: names .*k.txt, which was not opened"),
        ("len(open('/dev/zero', 'rb').read(1))", "line 5.*a device"),
        ("len(open('large.bin', 'rb').read())", "line 5.*large.bin.*16 MiB"),
        ("open('HOME/absent.txt')", r"line 5.*directory: '/[^']*/home/absent.txt'.*Put the file beside"),
        ("datetime.date.today().year", "line 5.*reads the clock"),
        ("time.time() // 3600", "line 5.*reads the clock"),
    ],
)
def test_what_cannot_be_kept_is_refused(formula, words, home):
    with (home / "large.bin").open("wb") as file:
        file.truncate(mirror.MOST_BYTES + 1)
    with pytest.raises(InputError, match=rf"own\.py, {words}"):
        load_mission(write_code(home, formula))


@pytest.mark.parametrize(("kind", "remedy"), [("model", "Normal.*draw.uniform"), ("force", "acceleration_bias")])
@pytest.mark.parametrize(
    ("formula", "top"),
    [
        ("np.random.normal()", "np.random.seed(4)"),
        ("np.random.seed(4) or np.random.rand()", ""),
        ("np.random.default_rng(1).normal()", ""),
        ("np.random.RandomState(1).rand()", ""),
        ("rng.uniform(size=3)[0]", "rng = np.random.Generator(np.random.Philox(1))"),
        ("draw()", "from random import random as draw; random.seed(1)"),
        ("random.gauss(0, 1)", "random.seed(1); random.gauss(0, 1)"),
        ("random.Random(1).choice([1, 2])", ""),
        ("random.SystemRandom().random()", ""),
        ("stats.norm.rvs()", "from scipy import stats"),
        ("stats.norm.rvs(random_state=3)", "from scipy import stats"),
        ("gusts.gust()", "import gusts"),
        ("quiet()", "def quiet():\n try: return np.random.rand()\n except Exception: return 0"),
    ],
)
def test_a_draw_in_a_function_is_refused(formula, top, kind, remedy, home):
    with pytest.raises(InputError, match=rf"(own\.py, line \d+|gusts\.py, line 3).*draws a random.*{remedy}"):
        load_mission(write_code(home, formula, top, kind))


@pytest.mark.parametrize("kind", ["model", "force"])
@pytest.mark.parametrize("value", ["np.random.rand()", "np.random.default_rng().random()", "time.perf_counter()"])
def test_formulas_that_differ_between_loadings_are_refused(value, kind, home):
    with pytest.raises(InputError, match="other formulas each time"):
        load_mission(write_code(home, "K", f"K = {value}", kind))


def test_a_seeded_table_is_a_constant(home):
    mission = load_mission(write_code(home, "K", "K = np.random.default_rng(7).random()", "force"))
    assert constant_of(mission) == pytest.approx(np.random.default_rng(7).random())


def test_a_model_of_version_1_keeps_its_digest(tmp_path):
    stored = {"format": "gcnet model", "format_version": 1, "name": "cart", "file": "cart.py"}
    (tmp_path / "mission.json").write_text(json.dumps(stored | {"source": "model  = 1  # A remark"}))
    assert stored_mission(tmp_path / "mission.json").digest() == hashlib.sha256(b"model = 1").hexdigest()
    (tmp_path / "mission.json").write_text(json.dumps(stored | {"source": (FOLDER / "cart.py").read_text()}))
    assert stored_mission(tmp_path / "mission.json") == load_mission(FOLDER / "cart.py")
