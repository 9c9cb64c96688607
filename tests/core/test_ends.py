"""Starts and targets by planet, date, elements and site, and the missions that contradict themselves."""

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support.solver_missions import AU, DAY, SUN, changed, dionysus

from gcnet.core.errors import InputError
from gcnet.core.mission import orbits
from gcnet.core.mission.building import model_of
from gcnet.core.mission.file import load_mission
from gcnet.core.mission.schema import Mission
from gcnet.core.mission.two_body import problem_of
from gcnet.report.flight_figures import orbits_of
from gcnet.report.statement import statement_of

CRUISE = """name = "cruise"
spacecraft = {mass = "1000 kg", thrust = "0.3 N", isp = "3000 s"}
guidance = {period = "1 day"}
[objective]
minimize = "propellant"
[start]
body = "Earth"
date = 2012-12-23
[target]
date = 2022-08-27
body = "mars"
"""
ASTEROID = CRUISE.replace('body = "mars"', "[target.elements]") + (
    'semi_major_axis = "2.2 AU"\neccentricity = 0.542\ninclination = "13.6 deg"\nascending_node = "82.2 deg"\n'
    'periapsis_argument = "204.2 deg"\nmean_anomaly = "114.4232 deg"\nepoch = 2005-01-30\nframe = "ECLIPJ2000"\n'
)
LANDER = """name = "lander"
guidance = {period = "0.2 s"}
objective = {minimize = "propellant"}
[dynamics]
gravity = "1.62 m/s^2"
[spacecraft]
mass = "900 kg"
dry_mass = "700 kg"
thrust = "3000 N"
minimum_thrust = "600 N"
isp = "300 s"
[start]
position = ["-400 m", "300 m", "500 m"]
velocity = ["20 m/s", "0 m/s", "-15 m/s"]
position_range = ["100 m", "100 m", "20 m"]
[target]
position = ["0 m", "0 m", "0 m"]
velocity = ["0 m/s", "0 m/s", "-1 m/s"]
touchdown = true
[divert]
distance = "50 m"
[constraints]
glide_slope = "20 deg"
tilt = "40 deg"
arrival_tilt = "5 deg"
speed = "60 m/s"
"""
SITE = (
    LANDER.replace('gravity = "1.62 m/s^2"', 'mu = "4902.8 km^3/s^2"\nbody_radius = "1737 km"')
    .replace('position = ["0 m", "0 m", "0 m"]', 'latitude = "30 deg"\nlongitude = "90 deg"\naltitude = "400 m"')
    .replace("\nposition =", "\nlocal_position =")
    .replace("\nvelocity =", "\nlocal_velocity =")
)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("missions") / "mine.toml"

    def load(text):
        path.write_text(text)
        return load_mission(path)

    return load


@pytest.mark.parametrize("year", [1900, 2028, 2099])
def test_the_earth_is_where_erfa_has_its_centre(year):
    """The barycentre with the Moon is 4,700 km and 12 m/s away."""
    time = orbits.seconds_of(f"{year}-10-01")
    expected, state = erfa.epv00(2451545.0, time / DAY)[0], orbits.planet_state("earth", time)
    assert np.linalg.norm(state[:3] - expected["p"] * AU) < 30e3
    assert np.linalg.norm(state[3:] - expected["v"] * AU / DAY) < 0.02


@pytest.mark.parametrize(("planet", "number"), [("mercury", 1), ("venus", 2), ("mars", 4), ("neptune", 8)])
def test_a_planet_agrees_with_erfas_rough_theory(planet, number):
    time = orbits.seconds_of("2190-02-13")
    expected, state = erfa.plan94(2451545.0, time / DAY, number), orbits.planet_state(planet, time)
    assert np.linalg.norm(state[:3] / AU - expected["p"]) < 3e-4 * np.linalg.norm(expected["p"])
    assert np.linalg.norm(state[3:] / AU * DAY - expected["v"]) < 3e-3 * np.linalg.norm(expected["v"])


def test_dates_give_the_time_of_flight_the_sun_and_the_labels(load):
    mission = load(CRUISE)
    assert (mission.objective.time_of_flight, mission.dynamics.mu) == (3534 * DAY, SUN)
    assert tuple(mission.frame.model_dump().values()) == ("2012-12-23T00:00:00", "TDB", "SUN", "ICRF")
    timed = CRUISE.replace("[start]", 'time_of_flight = "3534 day"\n[start]')
    for date in ("date = 2012-12-23", "date = 2022-08-27"):
        other = load(timed.replace(date, ""))
        assert (other.start.position, other.target.velocity, other.frame) == (
            mission.start.position,
            mission.target.velocity,
            mission.frame,
        )


def test_elements_give_the_published_state_of_dionysus_in_either_frame(load):
    ecliptic, published = load(ASTEROID + '[frame]\nname = "ECLIPJ2000"'), dionysus().target
    np.testing.assert_allclose(ecliptic.target.position, published.position, rtol=1e-5)
    np.testing.assert_allclose(ecliptic.target.velocity, published.velocity, atol=0.1)
    assert abs(ecliptic.start.position[2]) < 1e-4 * AU
    turned = erfa.ecm06(2451545.0, 0.0) @ load(ASTEROID).target.position
    np.testing.assert_allclose(turned, ecliptic.target.position, rtol=2e-6)


@given(st.floats(0.0, 0.9), st.floats(-7.0, 7.0), st.floats(0.0, 3.1))
def test_keplers_equation_follows_the_equations_of_motion(eccentricity, anomaly, inclination):
    first = orbits.state_on_orbit(1.0, 1.0, eccentricity, (0.3, inclination, 2.0), anomaly)
    later = orbits.true_anomaly_of(orbits.mean_anomaly_of(anomaly, eccentricity) + 0.7, eccentricity)
    rates = lambda _, x: np.append(x[3:], -x[:3] / np.linalg.norm(x[:3]) ** 3)  # noqa: E731
    flown = solve_ivp(rates, (0.0, 0.7), first, method="DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    expected = orbits.state_on_orbit(1.0, 1.0, eccentricity, (0.3, inclination, 2.0), later)
    np.testing.assert_allclose(flown, expected, atol=1e-6)


def test_the_orbits_for_drawing_pass_through_the_ends_and_the_apsides(load):
    mission = load(ASTEROID)
    drawn = orbits_of(model_of(mission), statement_of(mission).ends)
    assert list(drawn) == ["Earth", "the target"]
    np.testing.assert_allclose(drawn["Earth"][[0, -1]], [mission.start.position] * 2)
    radii = np.linalg.norm(drawn["the target"], axis=1) / AU
    assert (radii.min(), radii.max()) == pytest.approx((2.2 * 0.458, 2.2 * 1.542), rel=1e-4)
    assert orbits_of(model_of(load_mission("landing")), ("start", "target")) == {}


def test_a_parking_orbit_is_given_relative_to_the_rotating_frame():
    circle = dict.fromkeys(("eccentricity", "inclination", "ascending_node", "periapsis_argument", "true_anomaly"), 0)
    landing = load_mission("landing")
    start = Mission(**dict(landing) | {"start": {"elements": circle | {"semi_major_axis": 2e5}}}).start
    speed = np.sqrt(landing.dynamics.mu / 2e5) - landing.dynamics.rotation_rate * 2e5
    np.testing.assert_allclose([*start.position, *start.velocity], [2e5, 0, 0, 0, speed, 0], atol=1e-9)


def test_a_site_and_a_start_a_quarter_turn_south_of_it(load):
    radius, sin, cos = 1737.4e3, 0.5, 0.75**0.5
    south = f'["0 m", "{-radius * np.pi / 2} m", "15 km"]'
    mission = load(SITE.replace('["-400 m", "300 m", "500 m"]', south).replace('glide_slope = "20 deg"', ""))
    np.testing.assert_allclose(mission.target.position, [0, radius * cos, radius * sin], atol=1e-6)
    np.testing.assert_allclose(mission.target.velocity, [0, -cos, -sin], atol=1e-12)
    east, north, up = np.array([[-1, 0, 0], [0, cos, sin], [0, sin, -cos]])
    np.testing.assert_allclose(mission.start.position, (radius + 15e3) * up, atol=1e-6)
    np.testing.assert_allclose(mission.start.velocity, 20 * east - 15 * up, atol=1e-9)
    np.testing.assert_allclose(problem_of(mission).start_axes.T, [east, north, up], atol=1e-12)


@pytest.mark.parametrize("text", [CRUISE, ASTEROID, LANDER, SITE], ids=["planets", "elements", "flat", "site"])
def test_a_stored_mission_reads_back_equal(load, text):
    mission = load(text)
    for short in (True, False):
        assert Mission.model_validate_json(mission.model_dump_json(exclude_defaults=short)) == mission


def test_a_changed_date_cannot_keep_the_old_state(load):
    with pytest.raises(ValueError, match="does not go with `body`"):
        changed(load(CRUISE), target={"date": "2022-08-28"}, objective={"time_of_flight": None})


TABLE = 'thrust_table = [["1 AU", "1 N", "3000 s"], ["2 AU", "0.2 N", "2000 s"]]'
TABLED = CRUISE.replace('thrust = "0.3 N", isp = "3000 s"', TABLE)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (CRUISE, "2012-12-23", "1850-01-01", r"line 8: \[start\] date: is outside the ephemeris"),
        (CRUISE, "2022-08-27", "2201-01-01", r"\[target\] date: is outside the ephemeris"),
        (CRUISE, "2022-08-27", "2012-12-23", "date: is not after the start's"),
        (CRUISE, "2022-08-27", "2022-08-27T00:00:00Z", "means UTC"),
        (CRUISE, "date = 2022-08-27", "", r"\[target\] date: is missing, and the target moves"),
        (CRUISE, "date = 2012-12-23", "", r"\[start\] date: is missing"),
        (CRUISE, '"mars"', '"ceres"', "body: 'ceres' should be 'mercury'"),
        (CRUISE, 'body = "mars"', "", r"\[target\] position: is missing.*`body` and `date`"),
        (CRUISE, "[target]", 'velocity = ["1 m/s", "0 m/s", "0 m/s"]\n[target]', "velocity: does not go with `body`"),
        (CRUISE, "[start]", 'time_of_flight = "3 day"\n[start]', "time_of_flight: is not the 3534 days"),
        (CRUISE, '"propellant"', '"time"', "date: fixes the time of flight"),
        (CRUISE, "[start]", '[dynamics]\nmu = "1.327e11 m^3/s^2"\n[start]', "mu: is not the Sun's"),
        (CRUISE, "[start]", '[dynamics]\nrotation_rate = "1e-7 rad/s"\n[start]', "need an inertial frame"),
        (CRUISE, "[start]", '[frame]\nname = "TEME"\n[start]', r'\[frame\] name: must be "ICRF"'),
        (CRUISE, "[start]", "[frame]\nepoch = 2012-12-24\n[start]", "epoch: is not the start's date"),
        (CRUISE, "[start]", '[frame]\ntime_system = "UTC"\n[start]', 'must be "TDB"'),
        (ASTEROID, 'frame = "ECLIPJ2000"', "", r"line 11: \[target\] elements frame: is missing"),
        (ASTEROID, "0.542", "1.2", "line 13: .*eccentricity: 1.2 should be less than 1"),
        (ASTEROID, '"13.6 deg"', "13.6", "line 14: .*inclination: 13.6 has no unit"),
        (ASTEROID, "inclination", "inclinaton", "Did you mean `inclination`"),
        (ASTEROID, 'inclination = "13.6 deg"', "", "inclination: is missing"),
        (ASTEROID, "epoch", 'true_anomaly = "0 deg"\nepoch', "either `mean_anomaly` or `true_anomaly`"),
        (TABLED, "2 AU", "1 AU", "row 2 is no farther out"),
        (TABLED, "0.2 N", "0.2 kg", r"thrust_table \(row 2\): 'kg' measures a mass"),
        (TABLED, ', "2000 s"', "", "rows, each like"),
        (TABLED, "mass =", 'isp = "3000 s", mass =', "isp: does not go with `thrust_table`"),
        (CRUISE, "mass =", "duty_cycle = 90, mass =", "duty_cycle: is over 100 %"),
        (LANDER, "600 N", "3.1 kN", "line 10: .*minimum_thrust: is not below the 3000 N"),
        (LANDER, "700 kg", "900 kg", "dry_mass: is not below `mass`"),
        (LANDER, "3000 N", "1100 N", "thrust: gives at most 1.571 m/s.2, which is less than gravity"),
        (LANDER, "700 kg", "895 kg", "dry_mass: leaves propellant for 16.39 m/s, and the flight needs over 24.41"),
        (LANDER, "600 N", "2500 N", "minimum_thrust: lifts by at least 2.128 m/s.2 within `tilt`"),
        (LANDER, '"propellant"', '"propellant", time_of_flight = "1000 s"', "minimum_thrust: burns 203.9 kg"),
        (LANDER, '"5 deg"', '"45 deg"', "arrival_tilt: is above `tilt`"),
        (LANDER, '"40 deg"', '"40 rad"', "tilt: is over 180 degrees"),
        (LANDER, '"20 deg"', '"46 deg"', "glide_slope: is steeper than the start's elevation of 45 degrees"),
        (LANDER, 'glide_slope = "20 deg"', 'glide_slope_range = "1 km"', "needs a `glide_slope`"),
        (LANDER, '"0 m/s", "-1 m/s"', '"5 m/s", "-1 m/s"', "steeper than the target's velocity"),
        (LANDER, "60 m/s", "24 m/s", "speed: is below the start's own speed of 25 m/s"),
        (LANDER, "-1 m/s", "-61 m/s", "speed: is below the target's"),
        (LANDER, "-1 m/s", "0 m/s", r"\[target\] velocity: must point down"),
        (LANDER, '"500 m"', '"-2 m"', r"\[start\] position: is at a height of -2 m"),
        (LANDER, '"20 m"', '"520 m"', "position_range: reaches 20 m below the ground"),
        (LANDER, '"20 m"', '"-20 m"', r"position_range \(z\): cannot be negative"),
        (LANDER, ', "20 m"', "", "position_range: must be a list of three"),
        (LANDER, "touchdown = true", "", r"\[divert\] distance: needs a ground"),
        (LANDER, 'distance = "50 m"', 'altitude = "50 m"', r"\[divert\] distance: is missing"),
        (LANDER, "gravity", "j2 = 0.1\ngravity", "j2: describes a central body"),
        (LANDER, 'gravity = "1.62 m/s^2"', "", r"\[dynamics\] mu: is missing"),
        (LANDER, '"propellant"', '"propellant", revolutions = 1', "revolutions: needs a central body"),
        (LANDER, "0.2 s", "1 ns", "period: makes over .* steps"),
        (LANDER, '"lander"', '"..."', "cannot name the exported files"),
        (LANDER, '"lander"', '"a\\u200bb"', "invisible character"),
        (LANDER, "speed =", "a" + ".a" * 40_000 + " =", "line 26: has a name of over 16 dotted parts"),
        (LANDER, "[divert]", "[a" + ' . "\\"" .\'b\'' * 9000 + "]", "dotted parts"),
        (SITE, '"30 deg"', '"100 deg"', "latitude: is over 90 degrees"),
        (SITE, 'longitude = "90 deg"', "", "longitude: is missing"),
        (SITE, 'latitude = "30 deg"', "", "longitude: needs `latitude`"),
        (SITE, 'body_radius = "1737 km"', "", "radius: is missing"),
        (SITE, '"500 m"', '"-2 m"', "local_position: is at a height of -2 m"),
        (SITE, '"500 m"', '"500 s"', r"local_position \(up\)"),
        (SITE, "-1 m/s", "1 m/s", "local_velocity: must point down"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_what_cannot_fly_is_refused_by_name(load, text, old, new, message):
    assert old in text
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load(text.replace(old, new, 1))


def test_a_cone_of_limited_range_leaves_a_far_start_alone(load):
    steep = LANDER.replace('"20 deg"', '"46 deg"\nglide_slope_range = "400 m"')
    assert load(steep).constraints.glide_slope_range == 400
