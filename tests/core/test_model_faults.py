"""Natural mistakes in a model file. Each message must give the line, and say what to do."""

import json
from pathlib import Path

import pytest
from support.models import FOLDER, double_integrator, edited

from gcnet.core import InputError, load_mission
from gcnet.core.mission.file import SHIPPED, stored_mission

RATES = "[s.v, u.push]"
STARTS = '{"x": Between("1 m", "3 m"), "v": Between("-0.2 m/s", "0.2 m/s")}'
IMPORT = "from gcnet.core.modelling import AtMost, Between, Cost, Model"
LIBRARIES = "import math, heyoka, numpy as np; from gcnet.core.modelling import *"
PERIOD = 'period="0.2 s"'

# What is replaced in the cart, by what, and words that the message must hold. The fault is on the replaced line.
MISTAKES = [
    (RATES, "[s.v, u.push", "SyntaxError"),
    (RATES, "[s.v]", "1 values. Give one for each of the 2 states: x, v"),
    (RATES, "None", "returns nothing"),
    (RATES, "[s.v, None]", "`return`"),
    (RATES, "[s.vel, u.push]", "no state 'vel'"),
    (RATES, "[s.V, u.push]", "Did you mean `v`"),
    (RATES, "[s.v, s.push]", "Write u.push"),
    (RATES, "[v, u.push]", "s.NAME"),
    (RATES, "[s.v, u.push * s.t]", "an argument `t`"),
    (RATES, "[s.v, u]  * 2", "4 values"),
    (RATES, "[s.v, u / 2]", "Pick values by name"),
    (RATES, "[s.v, -1]", "no rate depends on the control push"),
    (RATES, "[s.v, math.sin(u.push)]", "`math` module"),
    (RATES, "[s.v, heyoka.sin(u.push)]", "maths of gcnet.core.modelling"),
    (RATES, "[s.v, u.push if s.x > 0 else 0]", "where(condition, a, b)"),
    (RATES, "[s.v, max(u.push, 0)]", "maximum(a, b)"),
    (RATES, "[s.v, np.where(s.x > 0, u.push, 0)]", "where(condition, a, b)"),
    (RATES, "[s.v, u.push * (s.x > 0)]", "where(condition, a, b)"),
    (RATES, "[s.v, (s.x > 0) * 2]", "where(condition, a, b)"),
    (RATES, "[s.v, where(s.x, u.push, 0)]", "needs a comparison"),
    (RATES, "[s.v, where(s.x > 0 & s.v > 0, u.push, 0)]", "brackets"),
    (RATES, "[s.v, u.push - s.v ^ 2]", "**"),
    (RATES, "[s.v, u.push % 2]", "atan2"),
    (RATES, "[s.v, u.push - '9.81 m/s^2']", "si('9.81 m/s^2')"),
    (RATES, "np.array([s.v, u.push], dtype=float)", "vector(a, b, c)"),
    (RATES, "np.linalg.inv([[s.v, 1], [0, u.push]])", "maths of gcnet.core.modelling"),
    (RATES, "[s.v, u.push] / 2", "vector(a, b, c)"),
    (RATES, "[s.v, u.push + np.interp(s.x, [0, 1], [0, 1])]", "interp and the like"),
    (RATES, "[s.v, u.push + log(s.v)]", "rates['v']: is not a number at"),
    (RATES, "[s.v, u.push + float('nan')]", "not a finite number"),
    (RATES, "[s.v, cross([1, 2], u)]", "has 2 values, and needs 3"),
    (RATES, "{'x': s.v}", "nothing for v"),
    (RATES, "{'x': s.v, 'w': u.push}", "no state 'w'"),
    (RATES, "{'x v': u.push}", "gets 1 values"),
    (f"lambda s, u: {RATES}", "[1, 2]", "is not a function"),
    (f"lambda s, u: {RATES}", f"lambda t, x, u: {RATES}", "Make it take (s, u, p, t)"),
    ('"x": "m", "v": "m/s"', '"x": "km", "v": "m/s"', 'Declare "m"'),
    ('"x": "m", "v": "m/s"', '"x": "m", "v": "rpm"', 'Declare "rad/s"'),
    ('"x": "m", "v": "m/s"', '"x": "m", "v": "degC"', "in K"),
    ('"x": "m", "v": "m/s"', '"x": "m", "v": "W h"', 'Declare "kg m^2/s^2"'),
    ('"x": "m", "v": "m/s"', '"x": "mtr", "v": "m/s"', "not a unit that gcnet knows"),
    ('"x": "m", "v": "m/s"', '"x": 1.0, "v": "m/s"', "is not a unit"),
    ('"x": "m", "v": "m/s"', '"x": "m", "x": "m/s"', "given twice"),
    ('"x": "m", "v": "m/s"', '"x": "m", "x v": "m/s"', "given twice"),
    ('"x": "m", "v": "m/s"', '"x": "m", "v*/": "m/s"', "cannot be a name"),
    ('"x": "m", "v": "m/s"', '"x": "m", "lambda": "m/s"', "cannot be a name"),
    ('"x": "m", "v": "m/s"', '"x": "m", "time": "s"', "Rename it"),
    ('"x": "m", "v": "m/s"', '**{f"x{i}": "m" for i in range(33)}', "over 32 entries"),
    ('{"x": "m", "v": "m/s"}', '["x", "v"]', "must be a dictionary"),
    ('"push": Between("-1 m/s^2", "1 m/s^2")', '"push": (-1, 1)', "gives no bounds"),
    ('"push": Between("-1 m/s^2", "1 m/s^2")', '"v": Between(-1, 1)', "also among the states"),
    ('"push": Between("-1 m/s^2", "1 m/s^2")', '"a b c d e f g h i": Between(-1, 1)', "over 8 entries"),
    ('"push": Between("-1 m/s^2", "1 m/s^2")', "", "is empty"),
    ('"-1 m/s^2", "1 m/s^2"', '"1 m/s^2", "-1 m/s^2"', "lower bound first"),
    ('"-1 m/s^2", "1 m/s^2"', '"-1 m/s^2", "1 N"', "measures a force"),
    ('"-1 m/s^2", "1 m/s^2"', '"-1", "1 m/s^2"', "has no unit"),
    ('"-1 m/s^2", "1 m/s^2"', '-1, 1, "N"', "Write it as in Between("),
    ('"-1 m/s^2", "1 m/s^2"', "0, math.inf", "not a finite number"),
    (STARTS, '{"x": "2 m"}', "nothing for v"),
    (STARTS, '{"x": (1, 3), "v": 0}', "Use Between or Normal"),
    (STARTS, '{"x": "2 s", "v": 0}', "Give a length"),
    (STARTS, '{"x": Normal("2 m", "-1 m"), "v": 0}', "is negative"),
    (STARTS, "lambda draw: [np.random.uniform(1, 3), 0]", "draw.uniform()"),
    (STARTS, "lambda draw: [draw.rand(), 0]", "draw.uniform"),
    (STARTS, "lambda draw: [Between(1, 3), 0]", "draw.uniform"),
    (STARTS, "lambda: [2, 0]", "lambda draw:"),
    (STARTS, "lambda draw: [draw.uniform('1 s', '3 m'), 0]", "Give a time"),
    ('duration="6 s"', 'duraton="6 s"', "Did you mean `duration`"),
    ('duration="6 s"', 'duration="6"', "has no unit"),
    ('duration="6 s"', 'within="6 s"', "Give either `duration` alone"),
    ('duration="6 s"', 'ends_when=lambda s: s.x <= 0, duration="6 s"', "`within`"),
    ('duration="6 s"', 'ends_when=lambda s: s.x >= 0, within="6 s"', "already holds at 100.0%"),
    ('duration="6 s"', 'ends_when=lambda s: s.x == 0, within="6 s"', "<= or >="),
    ('duration="6 s"', 'ends_when=lambda s: s.x < 0 and s.v < 0, within="6 s"', "& and |"),
    ('duration="6 s"', 'ends_when=lambda u: u.push, within="6 s"', "on no control"),
    ('Cost("effort", "m^2/s^3", lambda u: u.push**2)', "lambda u: u.push**2", "a name, a unit and a rate"),
    ('Cost("effort", "m^2/s^3", lambda u: u.push**2)', '"time"', "`duration` fixes"),
    ("u.push**2", "0", "is zero"),
    ('AtMost(lambda s: abs(s.x), "0.1 m")', "lambda s: abs(s.x) <= 0.1", "is not a limit"),
    ('lambda s: abs(s.x), "0.1 m"', '"0.1 m", lambda s: abs(s.x)', "Put the function first"),
    ('lambda s: abs(s.x), "0.1 m"', 'lambda s: s["x v"], "0.1 m"', "norm()"),
    ('lambda s: abs(s.x), "0.1 m"', 'lambda s: abs(s.x) < 1, "0.1 m"', "a comparison stands"),
    ('lambda s: abs(s.x), "0.1 m"', 'lambda s: 3, "0.1 m"', "depends on no state"),
    ('lambda s: abs(s.x), "0.1 m"', 'lambda s: abs(s.x), "0 m"', "a tolerance above zero"),
    (PERIOD, f'{PERIOD}, along={{"wall": AtMost(lambda s: s.x, "2.5 m")}}', "already broken at 2"),
    (PERIOD, f'{PERIOD}, along={{"position": AtMost(lambda s: s.x, "5 m")}}', "Rename it"),
    ('"position": AtMost', '"arrival": AtMost', "Rename it"),
    (PERIOD, 'period="50 Hz"', "Give a time"),
    (PERIOD, 'period="10 s"', "below `duration`"),
    (PERIOD, "period=1e-9", "Lengthen it"),
    (PERIOD, f'{PERIOD}, latency="0.3 s"', "whole number of periods"),
    (PERIOD, f"{PERIOD}, probability=99", '"99 %"'),
    (PERIOD, f'{PERIOD}, name="../up"', "slash"),
    (PERIOD, f'{PERIOD}, parameters={{"inertia": [1, 2, 3]}}', "one name"),
    ('gain_error="3 %"', "gain_error=3", '"5 %"'),
    ('gain_error="3 %"', 'gain_error={"pusk": "3 %"}', "Did you mean `push`"),
    ('"x": "0.002 m"', '"x": "0.002 m/s"', "Give a length"),
    ('"x": "0.002 m"', '"height": "0.002 m"', "Use one of x, v"),
    (LIBRARIES, "from gcnet import Model", "gcnet.core.modelling has"),
    (LIBRARIES, "import my_helpers", "put its .py file beside"),
    (LIBRARIES, "open('absent-table.csv')", "Put the file beside"),
    (LIBRARIES, "raise SystemExit(0)", "SystemExit"),
    ("model = Model(", "model = Model(1, ", "by name"),
]


@pytest.mark.parametrize(("old", "new", "words"), MISTAKES, ids=[f"{new[:40]}" for _, new, _ in MISTAKES])
def test_a_mistake_gives_its_line_and_a_remedy(old, new, words):
    before = (FOLDER / "cart.py").read_text().replace(IMPORT, LIBRARIES).partition(old)[0]
    with pytest.raises(InputError) as refusal:
        double_integrator({IMPORT: LIBRARIES, old: new})
    line = before.count("\n") + 1
    assert str(refusal.value).startswith(f"cart.py, line {line}: ") or words == "SyntaxError"
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model =": "vehicle ="}, r"line 37: does not set `model = Model"),
        ({'period="1 s",': ""}, r"line 37: Model needs 'period'"),
        ({", norm": ""}, r"line 29: .* Add `from gcnet.core.modelling import norm`"),
        ({"u.Fy / p.mass,": "u.Fy / p.m,"}, r"line 16: rates: there is no parameter 'm'"),
        ({"def rates": " def rates"}, r"line 11: IndentationError"),
    ],
)
def test_a_fault_within_a_function_gives_the_innermost_line(changes, message):
    with pytest.raises(InputError, match=message):
        edited(SHIPPED / "docking.py", changes)


def test_a_model_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "mission.json").write_text(json.dumps(double_integrator().model_dump() | {"format_version": 3}))
    with pytest.raises(InputError, match="format 3"):
        stored_mission(tmp_path / "mission.json")


def test_a_name_without_its_ending_is_recognised(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rover.py").touch()
    with pytest.raises(InputError, match=r"Did you mean rover\.py"):
        load_mission("rover")
