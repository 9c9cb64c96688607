import math
import pickle
import re

import heyoka as hy
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.manual import ROOT
from support.models import FOLDER, double_integrator, edited, quadrotor, stopping_integrator

from gcnet.core import load_mission
from gcnet.core import modelling as m
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import load_model, stored_mission
from gcnet.core.modelling.formula import Formula, expression_of
from gcnet.core.modelling.source import ARGUMENTS
from gcnet.core.symbolic.conditions import conditions_of, draw_count

NAN = math.nan


def evaluate(model, outputs, x, u, p=None):
    """With the efforts equal to the commands."""
    values = [*x, *u, *u, *(model.nominal_parameters if p is None else p)]
    return hy.cfunc(outputs, [*model.x, *model.u, *model.w, *model.p], opt_level=0)(np.array(values, float))


def drawn(model, count=20_000):
    return conditions_of(model, np.random.default_rng(0).normal(size=(count, draw_count(model))), model.start)


def traced(function, point, slopes=False):
    symbols = hy.make_vars(*"abcd")
    outputs = [expression_of(each) for each in m.vector(function(np.array([Formula(each) for each in symbols])))]
    outputs = [hy.diff(each, symbol) for each in outputs for symbol in symbols] if slopes else outputs
    return hy.cfunc(outputs, symbols, opt_level=0)(np.array(point, float))


MATRIX = np.array([[4.0, 1.0], [1.0, 3.0]])
WITH_NUMPY = {
    "elementwise": lambda v: [np.sin(v), np.cos(v[0]), np.tan(v), np.exp(v), np.tanh(v), np.arctan(v), np.sign(v[1])],
    "roots": lambda v: [np.sqrt(abs(v)), np.log(np.abs(v)), abs(v[1]) ** 0.5, np.hypot(v[0], v[1]), 2 ** v[0]],
    "angles": lambda v: [np.arctan2(v[0], v[1]), np.arctan2(1.0, v[1]), np.arcsin(v), np.arccos(v), np.radians(v)],
    "algebra": lambda v: [np.linalg.norm(v), np.cross(v[:3], [1, 2, 3]), MATRIX @ v[:2], v @ v, np.sum(v), -v, v**3],
    "mixed": lambda v: [np.float64(2) * v[0], np.ones(2) - v[0], v[0] / MATRIX, 1 - v, np.square(v[0]), np.mean(v)],
    "limits": lambda v: [np.maximum(v[0], 0), np.minimum(0.1, v[1])],
}
OWN = [
    (lambda v: m.rotate(v, [1, 2, 3]), lambda v: Rotation.from_quat(np.roll(v, -1)).apply([1, 2, 3])),
    (lambda v: m.angle(v[:3], [0, 0, 2]), lambda v: math.acos(v[2] / np.linalg.norm(v[:3]))),
    (
        lambda v: [m.clip(v, -0.3, 0.2), m.maximum(v), m.minimum(v, 0)],
        lambda v: [v.clip(-0.3, 0.2), max(v), v.clip(None, 0)],
    ),
    (
        lambda v: m.where((v[0] > 0) & ~(v[1] > 0) | (v[2] <= -0.5), v, 7),
        lambda v: v if (v[0] > 0 >= v[1]) or v[2] <= -0.5 else [7] * 4,
    ),
    (lambda v: m.interp(v[0], [-0.5, 0, 0.4], [1, 3, 2]), lambda v: np.interp(v[0], [-0.5, 0, 0.4], [1, 3, 2])),
    (
        lambda v: m.solve(MATRIX + np.outer(v[:2], v[:2]), v[2:]),
        lambda v: np.linalg.solve(MATRIX + np.outer(v[:2], v[:2]), v[2:]),
    ),
]


@pytest.mark.parametrize(("own", "expected"), [*OWN, *((each, each) for each in WITH_NUMPY.values())])
def test_formulas_and_numbers_agree_with_numpy(own, expected):
    for point in np.random.default_rng(0).uniform(-1, 1, (6, 4)):
        result = expected(point)
        wanted = np.hstack([np.ravel(each) for each in result] if isinstance(result, list) else np.ravel(result))
        result = own(point)
        assert m.vector(*result if isinstance(result, list) else [result]).astype(float) == pytest.approx(wanted)
        flat = lambda v: m.vector(*each) if isinstance(each := own(v), list) else each  # noqa: E731
        assert traced(flat, point) == pytest.approx(wanted)


def test_lengths_and_angles_have_derivatives_at_rest():
    def at_rest(v):
        return [m.norm(v), abs(v[0]), np.linalg.norm(v), (v @ v) ** 0.5, m.acos(m.cos(v[0])), m.angle(v[:3], [0, 0, 1])]

    assert np.isfinite(traced(at_rest, [0, 0, 0, 0], slopes=True)).all()


def test_docking_follows_the_closed_form_of_hills_equations():
    model, n, t = model_of(load_mission("docking")), 0.001027, 900.0
    rates = hy.cfunc(model.rates, [*model.x, *model.w], opt_level=0)
    flown = solve_ivp(lambda _, x: rates(np.append(x, [0, 0, 0])), (0, t), [10, 0, 5, 0, 0, 0], rtol=1e-10, atol=1e-12)
    expected = [10 * (4 - 3 * math.cos(n * t)), 60 * (math.sin(n * t) - n * t), 5 * math.cos(n * t)]
    assert flown.y[:3, -1] == pytest.approx(expected)
    outputs = [*model.rates[3:], model.cost_rate, model.clearance, model.measures[0].excess]
    found = evaluate(model, outputs, [0, 100.5, 0, 0, 0, 0.5], [1, -0.5, 0])
    assert found == pytest.approx([1 / 12, -0.5 / 12, 0, 1.5 / 12, 100, 0.5 - (0.2 + 2 * n * 100)])


def test_docking_starts_fill_their_shell():
    starts = drawn(model_of(load_mission("docking"))).starts
    radius, speed = np.linalg.norm(starts[:, :3], axis=1), np.linalg.norm(starts[:, 3:], axis=1)
    shares = [(radius - 100) / 50, speed / 0.3, *(starts[:, :3].T / radius + 1) / 2, *(starts[:, 3:].T / speed + 1) / 2]
    assert min(stats.kstest(share, "uniform").pvalue for share in shares) > 1e-3


def test_the_lander_keeps_its_angular_momentum_and_follows_the_rocket_equation():
    model = model_of(load_mission("six-dof-lander"))
    rates = hy.cfunc(model.rates, [*model.x, *model.w], opt_level=0)

    def fly(spin):
        start = [0, 0, 2000, 0, 0, 0, 1, 0, 0, 0, *spin, 2000]
        return solve_ivp(lambda _, x: rates(np.append(x, [3000] * 4)), (0, 10), start, rtol=1e-10, atol=1e-10).y[:, -1]

    end, inertia = fly([0.2, -0.1, 0.3]), np.array([1, 1, 1.6])
    assert Rotation.from_quat(np.roll(end[6:10], -1)).apply(inertia * end[10:13]) == pytest.approx([0.2, -0.1, 0.48])
    mass = 2000 - 120_000 / 2060
    assert fly([0, 0, 0])[[5, 13]] == pytest.approx([2060 * math.log(2000 / mass) - 37.114, mass])
    # The engine on +y lifts that side, and the one on +x lowers the nose about y.
    assert evaluate(model, model.rates[10:13], model.start, [3000, 4000, 1000, 1000]) == pytest.approx([2.25, -1.5, 0])


@pytest.mark.parametrize(
    ("mission", "aim"),
    [
        (lambda: load_mission("docking"), [0, 0, 0, NAN, NAN, NAN]),
        (lambda: load_mission("six-dof-lander"), [0, 0, 0, 0, 0, -1, NAN, 0, 0, NAN, 0, 0, 0, NAN]),
        (stopping_integrator, [0, -0.2]),
        (
            lambda: double_integrator(
                {"duration=": "ends_when=lambda s: abs(s.x - 37.3) <= 1, within=", "abs(s.x),": "-s.x,"}
            ),
            [37.3, 0],
        ),
        (quadrotor, [0, 0, 2] + [0] * 9),
        (lambda: double_integrator({"abs(s.x)": "abs(s.x - 5.25)", "abs(s.v)": "s.v"}), [5.25, NAN]),
        (lambda: double_integrator({"abs(s.x)": "abs(s.x + s.v)", "abs(s.v)": "-s.v"}), [NAN, NAN]),
    ],
)
def test_the_aim_follows_from_the_limits(mission, aim):
    np.testing.assert_array_equal(model_of(mission()).aim, aim)


def test_a_cone_leaves_more_room_far_from_its_tip():
    model = model_of(load_mission("six-dof-lander"))
    cone = next(each for each in model.measures if each.name == "glide_slope")
    far, near = (evaluate(model, [cone.margin], x, [0] * 4)[0] for x in (model.start, np.nan_to_num(model.aim)))
    assert 0.1 * cone.limit < near < cone.limit < 0.1 * far


def test_the_nominal_start_is_not_the_aim_in_the_middle_of_the_region():
    model = model_of(quadrotor())
    assert 1.0 < np.linalg.norm(model.start[:3] - [0, 0, 2]) < 4.5


def test_each_error_has_its_stated_size():
    parameters = 'parameters={"mass": Normal("2 t", "5 %"), "drag": Between(1, 3)}, bias={"v": "3 cm/s"}, period='
    changes = {"Model\n": "Model, Normal\n", "period=": parameters, "u: [s.v, u.push]": "u, p: [s.v, u.push / p.mass]"}
    model = model_of(double_integrator(changes))
    values = drawn(model).parameters
    assert [each.source for each in model.parameters] == ["mass", "drag", "gain_error", "bias"]
    assert values.mean(axis=0) == pytest.approx([2000, 2, 1, 0], rel=0.01, abs=0.001)
    assert values.std(axis=0) == pytest.approx([100, 1 / math.sqrt(3), 0.03, 0.03], rel=0.02)
    found = evaluate(model, [*model.effort, *model.sensed, model.rates[1]], [1, 2], [0.5], [4, 2, 1.1, 0.25])
    assert found == pytest.approx([0.55, 1, 2.25, 0.125])


def test_the_largest_model_is_read():
    text = """
from gcnet.core.modelling import *
names = " ".join(f"x{i}" for i in range(32))
model = Model(
    states={names: "m"}, controls={"a b c d e f g h": Between("-1 m/s", "1 m/s")}, starts={names: Normal(5, 1)},
    rates=lambda s, u: [u[i % 8] - s[i] for i in range(32)], duration=9, period=1,
    cost=Cost("effort", "", lambda u: dot(u, u)), at_end={"miss": AtMost(lambda s: norm(s), "1 m")},
)"""
    assert model_of(load_model(FOLDER / "wide.py", text)).aim.tolist() == [0] * 32


def test_a_model_travels_as_its_text_and_its_digest_ignores_comments(tmp_path):
    mission = double_integrator()
    (tmp_path / "mission.json").write_text(mission.model_dump_json(exclude_defaults=True))
    assert len({mission, stored_mission(tmp_path / "mission.json"), pickle.loads(pickle.dumps(mission))}) == 1
    assert edited(FOLDER / "cart.py", {"model =": "# Mine.\nmodel  ="}).digest() == mission.digest()
    assert double_integrator({'"3 %"': '"4 %"'}).digest() != mission.digest()


def test_what_a_file_prints_stays_out_of_the_result(capsys):
    double_integrator({"model =": "print('loading')\nmodel ="})
    assert capsys.readouterr() == ("", "loading\n")


def test_the_manual_explains_every_name_and_argument():
    page = (ROOT / "docs" / "own-models.md").read_text(encoding="utf-8")
    assert [name for name in (*m.__all__, *ARGUMENTS) if not re.search(rf"`{name}\b", page)] == []
