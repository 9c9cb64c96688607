"""A target orbit and the shadow, against elements that are known and against ERFA's ephemerides."""

import erfa
import heyoka as hy
import numpy as np
import pytest
from support.orbits import GEO, MU, RADIUS, law, mission, shadowed

from gcnet.core import InputError, load_mission
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import SHIPPED
from gcnet.core.mission.orbits import seconds_of, state_on_orbit
from gcnet.core.network.blocks import NUMPY
from gcnet.core.network.orbit_blocks import Osculating
from gcnet.core.symbolic.orbit import elements_of

TARGETS = [
    GEO,
    (26500e3, 0.7, 2.0, 3.1, 4.7),
    (2e7, 0.2, np.pi, None, 1.0),
    (None, 0.3, np.pi / 2),
    (3e7, None, None, 1.0),
]


def state_at(size, shape, tilt, node, argument, anomaly=0.7):
    return np.append(state_on_orbit(MU, size, shape, (node, tilt, argument), anomaly), 1000.0)


def evaluated(model, formulas, state):
    return hy.cfunc(formulas, model.x, opt_level=0, batch_size=1)(np.asarray(state, float))


def test_the_injection_errors_are_those_of_the_elements():
    wanted, errors = np.array(TARGETS[1]), np.array([-7e3, 4e-4, -2e-4, 0.06, -3e-3])  # the node passes 180 degrees
    model, state = model_of(mission(target=TARGETS[1])), state_at(*wanted + errors)
    np.testing.assert_allclose(evaluated(model, [each.value for each in model.measures], state), abs(errors), rtol=1e-6)
    on_board = Osculating(NUMPY, state[:6] * model.orbit.scale, model.orbit.goal, 0.0).squared_misses()
    np.testing.assert_allclose(np.sqrt(on_board), abs(errors) / [wanted[0], 1, 1, 1, 1], rtol=1e-3)


@pytest.mark.parametrize("target", TARGETS)
def test_the_untrained_law_is_at_rest_on_the_orbit_and_closes_on_it_from_anywhere(target):
    stated, random = mission(target=target), np.random.default_rng(1)
    orbit, network = model_of(stated).orbit, law(stated)

    def size(states):
        return Osculating(NUMPY, (states[:, :6] * orbit.scale).T, orbit.goal, 0.0).size

    free = random.uniform([2e7, 0.05, 0.2, 0, 0, 0], [5e7, 0.6, 2.9, 6, 6, 6], (200, 6))
    away = np.array([state_at(*row) for row in free])
    fixed = [*target, None, None, None][:6]
    fixed[3] = 0.0 if orbit.equatorial else fixed[3]
    on_it = np.array(
        [state_at(*(own if own is not None else x for own, x in zip(fixed, row, strict=True))) for row in free]
    )
    assert size(on_it).max() < 1e-4 < size(away).min()
    pushed = away + np.pad(0.01 * network(away)[:, :3], ((0, 0), (3, 1)))
    assert (size(pushed) < size(away)).mean() > 0.9  # the weights of the errors change too, which it partly ignores


def test_the_starts_have_the_stated_spread_of_elements():
    spread = {"semi_major_axis_sigma": 5e4, "eccentricity_sigma": 1e-3, "inclination_sigma": 2e-3}
    stated = mission(start=(3e7, 0.5, 0.5, 1.0, 2.0))
    starts = model_of(stated.model_copy(update={"start": stated.start.model_copy(update=spread)})).sample()
    found = np.array([*elements_of(MU, starts).values()])
    np.testing.assert_allclose(found.mean(axis=1), [3e7, 0.5, 0.5, 1.0, 2.0], rtol=1e-3)
    np.testing.assert_allclose(found.std(axis=1), [*spread.values(), 0, 0], rtol=0.05, atol=1e-9)
    cosines = (found[0] * (1 - found[1] ** 2) / np.linalg.norm(starts[:, :3], axis=1) - 1) / found[1]
    assert abs(cosines.mean()) < 0.05 and abs(cosines.var() - 0.5) < 0.03  # of a uniform true anomaly


@pytest.mark.parametrize(("centre", "number"), [("EARTH", 3), ("Mars", 4)])
def test_the_sun_is_where_erfa_has_it_and_its_shadow_stops_the_engine(centre, number):
    model = model_of(mission(**shadowed(centre)))
    for days in (0.0, 100.0, 400.0):
        sun = evaluated(model, model.shade.sun, [*np.zeros(7), days * 86400])
        planet = erfa.plan94(2451545.0, seconds_of("2031-03-20") / 86400 + days, number)["p"]
        assert np.linalg.norm(sun + planet / np.linalg.norm(planet)) < np.radians(0.05)
    aside = RADIUS * np.cross(sun, [0, 0, 1]) / np.hypot(*sun[:2])
    flow = hy.cfunc([model.rates[6]], [*model.x, *model.w, *model.p], opt_level=0, batch_size=1)
    for along, off, lit in ((-4e7, 0.999, False), (-4e7, 1.001, True), (4e7, 0.5, True)):
        state = [*(along * sun + off * aside), 0, 0, 0, 1000, days * 86400]
        assert (flow(np.r_[state, 1, 0, 0, 1, model.nominal_parameters])[0] < 0) == lit


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('inclination = "0.05 deg"', "", r"\[requirements\] inclination: is missing"),
        ("eccentricity = 0\n", "", r"\[requirements\] eccentricity: is free"),
        ("eccentricity = 0\n", 'eccentricity = 0\nascending_node = "0 deg"\n', "orbit ascending_node: means nothing"),
        ("eccentricity = 0\n", "eccentricity = 0.9\n", "is not below the target's periapsis"),
        ("eccentricity = 0\n", "excentricity = 0\n", "Did you mean `eccentricity`"),
        ('"20 km"', '"1 m"', r"\[requirements\] semi_major_axis: needs a tolerance from"),
        ("date = 2000-03-22", "", r"\[start\] date: is missing"),
        ('"EARTH"', '"SUN"', r"\[frame\] centre: must name a planet"),
        ('minimize = "time"', 'minimize = "propellant"', "time_of_flight: is missing"),
        ("latest_cutoff = 1.3", 'position = "1 km"', "position: does not go with a target orbit"),
        ('"180 deg"', '"180 rad"', "anomaly_range: is over"),
    ],
)
def test_a_fault_is_named(old, new, words, tmp_path):
    text = (SHIPPED / "gto-geo.toml").read_text()
    assert text.count(old) == 1
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_mission(tmp_path / "mine.toml")
