"""The direct solver against closed forms, published values, shooting, and another integrator."""

import json
import math

import casadi as ca
import heyoka as hy
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.landers import lander
from support.made_up_landers import made_up_lander
from support.models import double_integrator, quadrotor, stopping_integrator
from support.runs import gcnet
from support.solver_missions import changed

from gcnet import ground
from gcnet.core import InputError, NoSolutionError, Starts, load_mission, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED
from gcnet.core.mission.schema import Constraints
from gcnet.core.reference.file import load_reference, save_reference
from gcnet.core.symbolic.symbols import angle, larger, length
from gcnet.ground.teachers import choice as teachers
from gcnet.ground.teachers.direct.solving import solve as solve_directly
from gcnet.ground.teachers.direct.translation import Translation


def test_a_translation_gives_heyokas_values():
    x, y = hy.make_vars("x", "y")
    unary = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log sqrt erf sigmoid relu relup"
    outputs = [getattr(hy, name)(x) for name in unary.split()]
    outputs += [hy.atan2(y, x), x**-1.5 - y / x, hy.pi * y, larger(x, y), length([y]), angle([x, y, 1.0], [y, 2.0, x])]
    outputs += [hy.leaky_relu(0.1)(y), hy.logical_and([hy.lte(y, 0.0), hy.neq(x, y)]), hy.expression(-2.5), x]
    points = np.random.default_rng(0).uniform([0.05, -1], [0.95, 1], (50, 2)).T.copy()
    symbols = ca.SX.sym("symbols", 2)
    translated = ca.Function("translated", [symbols], [Translation(outputs, [x, y])(symbols)])
    assert translated(points).full() == pytest.approx(hy.cfunc(outputs, [x, y], opt_level=0)(points), rel=1e-12)
    with pytest.raises(InputError, match="cannot use `kepE`"):
        Translation([hy.kepE(x, y)], [x, y])(symbols)


def test_the_published_mars_landing():
    """Acikmese and Ploen give 387.9 kg in 72 s without the cone. Their 399.5 kg with it has a vertical last thrust."""
    mission = load_mission("mars-pinpoint")
    free = ground.solve(changed(mission, constraints={"glide_slope": None}, requirements={"ground": False}))
    assert (free.cost, free.time_of_flight) == (pytest.approx(387.9, abs=0.02), pytest.approx(72, abs=0.5))
    assert ground.solve(mission).cost == pytest.approx(398.11, abs=0.01)


@pytest.mark.parametrize("name", ["mars-descent", "moon-descent", "mars-pinpoint", "docking", "six-dof-lander"])
def test_a_shipped_reference_is_what_the_solver_finds(name):
    """That of `docking` is on an even mesh, which spreads its two short burns."""
    gain = 0.986 if name == "docking" else 1.0
    assert ground.solve(load_mission(name)).cost == pytest.approx(gain * open_run(name).reference().cost, rel=1e-4)


@pytest.mark.parametrize("name", ["transfer", "landing"])
def test_it_agrees_with_shooting_on_the_papers_problems(name):
    shot = open_run(name).reference()
    direct = solve_directly(shot.mission)
    assert not direct.has_costates
    assert direct.cost == pytest.approx(shot.cost, rel=1e-3)
    assert direct.time_of_flight == pytest.approx(shot.time_of_flight, rel=1e-2)
    assert np.abs(direct.states[:, :3] - shot.states[:, :3]).max() < 0.01 * np.abs(shot.states[:, :3]).max()


def test_least_effort_has_its_closed_form():
    reference = ground.solve(double_integrator({'"0.1 m"': '"1e-4 m"', '"0.1 m/s"': '"1e-4 m/s"'}))
    starts = np.random.default_rng(1).uniform([1, -0.2], [3, 0.2], (4, 2))
    (x, v), (times, costs) = starts.T, ground.optimum_of(reference)(starts)
    assert costs == pytest.approx((12 * x**2 + 12 * x * v * 6 + 4 * v**2 * 36) / 6**3, rel=2e-3)
    assert times == pytest.approx(6.0)


def test_least_time_under_a_speed_limit_has_its_closed_form():
    """Speed up to 1 m/s, coast, and slow down to the 0.35 m/s that the end allows."""
    reference = ground.solve(stopping_integrator())
    assert reference.cost == pytest.approx(1 + 0.65 + (3 - 0.5 - (1 - 0.35**2) / 2), rel=1e-3)
    assert -1.0 <= reference["v"].min() < -0.999
    with pytest.raises(InputError, match="x, v, push"):
        reference["speed"]


@pytest.mark.parametrize("size", ["abs(u.push)", "(u.push**2 + 1e-10 * s.x**2) ** 0.5"])
def test_least_impulse_has_its_closed_form(size):
    """Push for t, coast, and brake for t: 2 m = t (6 s − t)."""
    changes = {"lambda u: u.push**2": f"lambda s, u: {size}", '"0.1 m"': '"1e-4 m"', '"0.1 m/s"': '"1e-4 m/s"'}
    assert ground.solve(double_integrator(changes)).cost == pytest.approx(2 * (3 - math.sqrt(7)), rel=3e-3)


def test_a_quadrotor_keeps_its_limits_and_spends_about_as_much_as_hovering():
    reference = ground.solve(quadrotor({'"x y": Between("-3 m", "3 m")': '"x y": Between("1 m", "3 m")'}))
    assert np.linalg.norm(reference.states[-1, :3] - [0, 0, 2]) <= 0.2
    assert reference.cost == pytest.approx(4 * 4 * (9.81 / 4) ** 2, rel=0.04)


def degrees_between(a, b):
    return np.degrees(np.arccos(np.vecdot(a, b).clip(-1, 1)))


CALM = {"position_range": 2, "velocity_range": 0.2}
LANDERS = {
    "plain": {},
    "speed limit": {"start": {"position": [1500, 0, 900]}, "constraints": {"speed": 40}},
    "cannot hover": {"spacecraft": {"minimum_thrust": 4200}},
    "wants less lift than its floor": {
        "spacecraft": {"minimum_thrust": 3300},
        "start": {"position": [0, 0, 400], "velocity": [0, 0, -2]} | CALM,
    },
}


@pytest.mark.parametrize("changes", LANDERS.values(), ids=LANDERS)
def test_the_commands_land_within_every_limit_under_another_integrator(changes):
    mission = lander(**changes)
    reference, craft = ground.solve(mission), mission.spacecraft
    times, direction, throttle = reference.times, reference.commands[:, :3], reference["throttle"]

    def rates(time, state):
        row = round(time / times[1])
        push = craft.thrust * throttle[row]
        return [*state[3:6], *(push / state[6] * direction[row] - [0, 0, 3.7]), -push / 2000]

    flown = solve_ivp(rates, times[[0, -1]], reference.states[0], "RK23", max_step=times[1], rtol=1, atol=1).y
    # The commands are sampled, so each change of the thrust may come half a sample early or late.
    pushes = craft.thrust / reference.states[:, 6:] * throttle[:, None] * direction
    doubt = 0.5 * times[1] * np.abs(np.diff(pushes, axis=0)).sum(0).max()
    assert flown[:3, -1] == pytest.approx([0, 0, 0], abs=doubt * times[-1] / 2)
    assert flown[3:, -1] == pytest.approx([0, 0, -1, 1000 - reference.cost], abs=doubt)

    tilt, second = degrees_between(direction, [0, 0, 1]), round(1 / times[1])
    assert tilt.max() <= 50.01 and tilt[-1] <= 10.01
    assert throttle.min() >= craft.minimum_thrust / craft.thrust and throttle.max() <= 1
    assert degrees_between(direction[second:], direction[:-second]).max() <= 20 * (1 + 0.015 * times[-1]) * 1.03
    assert (reference["z"] - np.hypot(reference["x"], reference["y"]) * math.tan(math.radians(10))).min() > -0.05
    assert np.linalg.norm(reference.states[:, 3:6], axis=1).max() <= 1.001 * (mission.constraints.speed or 100)


@pytest.mark.parametrize("seed", [*range(3, 5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 23))])
def test_made_up_landers_solve(seed):
    mission = made_up_lander(seed)
    reference = ground.solve(mission)
    assert reference.states[-1, :6] == pytest.approx(model_of(mission).aim[:6], abs=0.02)
    assert mission.spacecraft.dry_mass < reference.final_mass < mission.spacecraft.mass


@pytest.mark.parametrize(
    ("mission", "words"),
    [
        (lambda: lander(spacecraft={"dry_mass": 970}), "too little propellant.* 41.6.* kg"),
        (lambda: lander(start={"velocity": [-10, 0, -70]}), "engine seems too weak"),
        (lambda: double_integrator({'"6 s"': '"2 s"'}), "2 s allowed seem too short"),
        (
            lambda: lander(start={"position": [100, 0, 900]}, constraints={"slew_rate": 1e-5, "arrival_tilt": 1e-3}),
            "`slew_rate`",
        ),
        (lambda: double_integrator({"[s.v, u.push]": "[1 + 0 * s.v, u.push]"}), "`position`"),
    ],
)
@pytest.mark.slow
def test_a_failure_names_the_change_that_gives_a_flight(mission, words):
    with pytest.raises(NoSolutionError, match=words):
        ground.solve(mission())


def test_a_start_without_a_flight_has_no_optimum_but_can_be_flown():
    reference = ground.solve(stopping_integrator())
    starts = ground.complete_starts(reference, Starts([[3.0, 0.0], [30.0, 0.0]]))
    assert starts.cost[0] == pytest.approx(reference.cost, rel=1e-3) and np.isnan(starts.cost[1])
    assert starts.time_of_flight[1] == reference.time_of_flight


def test_a_reference_without_costates_is_stored_whole_and_only_for_its_model(tmp_path):
    mission, path = double_integrator(), tmp_path / "reference.json"
    save_reference(reference := ground.solve(mission), path)
    loaded = load_reference(path, mission)
    assert loaded.cost == reference.cost and np.array_equal(loaded["push"], reference["push"])
    assert json.loads(path.read_text())["state_names"] == ["x", "v"]
    with pytest.raises(InputError, match="another model"):
        load_reference(path, double_integrator({'"6 s"': '"7 s"'}))


def test_the_command_speaks_in_the_models_own_terms():
    assert "delta_v 0.478" in (text := gcnet("solve", "docking").stdout) and "vx [m/s]" in text
    summary = json.loads(gcnet("solve", "mars-descent", "--json").stdout)
    assert summary["cost"] == {"name": "propellant", "unit": "kg", "value": pytest.approx(206.39, abs=0.01)}


def test_the_optimal_flight_is_written_as_a_table_and_an_ephemeris(tmp_path):
    table, ephemeris, moon = tmp_path / "flight.csv", tmp_path / "flight.oem", tmp_path / "moon.toml"
    gcnet("solve", "docking", "--csv", table)
    assert table.read_text().splitlines()[0].endswith("vz [m/s],Fx [N],Fy [N],Fz [N]")
    assert np.linalg.norm(np.loadtxt(table, delimiter=",", skiprows=1)[-1, 1:4]) == pytest.approx(0.5, abs=1e-3)
    assert "central body" in gcnet("solve", "docking", "--oem", ephemeris, status=2).output

    frame = '[frame]\nepoch = "2030-01-01T00:00:00"\ncentre = "MOON"\nname = "ICRF"\n'
    moon.write_text((SHIPPED / "moon-descent.toml").read_text() + frame)
    gcnet("solve", moon, "--oem", ephemeris)
    x, y = map(float, ephemeris.read_text().splitlines()[-1].split()[1:3])
    assert (math.hypot(x, y), math.atan2(y, x)) == pytest.approx((1737.4, 2.6617e-6 * 473.6), rel=1e-3)


def test_a_slew_limit_on_a_flight_with_a_coast_costs_little():
    shot = open_run("landing").reference()
    limited = shot.mission.model_copy(update={"constraints": Constraints(slew_rate=math.radians(2))})
    assert solve_directly(limited, near=shot).cost == pytest.approx(shot.cost, rel=2e-3)


@pytest.mark.parametrize(
    ("limits", "stands"),
    [({"slew_rate": 0.05}, True), ({"slew_rate": 1e-4}, False), ({"slew_rate": 0.05, "speed": 500.0}, False)],
)
def test_an_extremal_stands_where_the_only_limit_is_a_slew_that_it_never_nears(limits, stands, monkeypatch):
    shot = open_run("landing").reference()
    monkeypatch.setattr(teachers.solving, "solve", lambda *_, **__: shot)
    monkeypatch.setattr(teachers.direct_solving, "solve", lambda *_, **__: None)
    found = ground.solve(limited := shot.mission.model_copy(update={"constraints": Constraints(**limits)}))
    assert (found is not None and found.has_costates and found.mission == limited) == stands
