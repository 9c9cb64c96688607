"""The report's pictures of flights, for campaigns that textbook laws fly."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support.hop import Scripted
from support.landers import lander
from support.models import stopping_integrator

from gcnet import ground, sim
from gcnet.core import load_mission, open_run
from gcnet.core.mission.building import model_of
from gcnet.core.mission.orbits import AU
from gcnet.report import campaign_figures, flight_figures, landing_figures
from gcnet.report.drawing import picture
from gcnet.report.flights import Flight, Flights
from gcnet.report.sections import sections_of
from gcnet.report.site import Site


class Descent:
    """Follows a profile of speeds to the site, and keeps no limit on the command."""

    def __init__(self, mission):
        self.gravity, self.thrust = mission.dynamics.gravity, mission.spacecraft.thrust

    def start(self, flights):
        self.sites = np.zeros((3, flights))

    def divert(self, flights, sites):
        self.sites[:, flights] = sites.T
        return np.zeros(len(flights))

    def command(self, inputs):
        offset, velocity, height = inputs[:3] - self.sites, inputs[3:6], np.maximum(inputs[2], 0.0)
        sink = np.sqrt(1.0 + 2.0 * height * height / (height + 10.0))
        wanted = np.vstack([-offset[:2] * 2.0 * sink / (height + 10.0), -sink])
        push = (wanted - velocity) * [[0.6], [0.6], [2.0]] + [[0.0], [0.0], [self.gravity]]
        push[2] = np.maximum(push[2], np.maximum(np.hypot(*push[:2]), 2.5))
        size = np.linalg.norm(push, axis=0)
        return sim.Command(np.vstack([push / size, np.minimum(size * inputs[6] / self.thrust, 1.0)]))


def flown(reference, controller, count):
    verdict = json.loads(json.dumps(sim.verify(reference, controller, flights=count).to_json()))
    return Flights.of(reference, verdict, controller)


def figures_of(flights):
    return {section.name: section.figure for section in sections_of(flights)}


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title().startswith(title))


def drawn(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label().startswith(label)]


@pytest.fixture(scope="module")
def landing():
    mission = lander(constraints={"slew_rate": None})
    return flown(ground.solve(mission), Descent(mission), 30)


def test_a_landing_is_shown_from_its_site_and_against_its_limits(landing):
    figures, each = figures_of(landing), landing.verdict["each_flight"]
    assert list(figures) == ["descent", "limits", "last-seconds", "touchdown", "trajectory", "controls"]

    row = each["seed"].index(landing.verdict["worst_seed"])
    (track,), (side,) = (drawn(panel(figures["descent"], title), "worst") for title in ("From above", "Final"))
    assert np.linalg.norm(landing.sites[row]) > 1.0
    assert track[-1] == pytest.approx(each["position_miss_m"][row][:2])
    assert side[-1] == pytest.approx([np.hypot(*track[-1]), each["end z [m]"][row]])
    assert len(panel(figures["descent"], "From above").lines) == 24 + 2

    tilt = panel(figures["limits"], "Tilt")
    assert drawn(tilt, "limit")[0][0, 1] == pytest.approx(50)
    assert drawn(tilt, "worst")[0][:, 1].max() == pytest.approx(math.degrees(each["measure tilt [rad]"][row]))
    assert [line[0, 1] for line in drawn(panel(figures["limits"], "Throttle"), "limit")] == pytest.approx([25, 100])
    (sink,) = drawn(panel(figures["last-seconds"], "Sink"), "worst")
    assert sink[-1] == pytest.approx([0.0, -each["end vz [m/s]"][row]])

    speeds = np.vstack(
        [np.asarray(marks.get_offsets()) for marks in panel(figures["touchdown"], "Velocity").collections]
    )
    assert np.sort(speeds[:, 0]) == pytest.approx(np.sort(np.hypot(each["end vx [m/s]"], each["end vy [m/s]"])))

    (thrust,) = drawn(panel(figures["controls"], "Thrust ["), "flown")
    assert thrust[-1, 0] == landing.arrival["time_s"]["max"] != landing.reference.time_of_flight


def test_the_ellipse_holds_its_share_of_a_normal_scatter():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    points = np.random.default_rng(0).normal(size=(50_000, 2)) * [3, 1] @ turn + [5, 7]
    centre, halves, angle = landing_figures.ellipse_of(points)
    assert angle % 180 == pytest.approx(math.degrees(math.atan2(0.6, 0.8)), abs=0.5)
    assert np.mean((((points - centre) @ turn.T / halves) ** 2).sum(axis=1) < 1) == pytest.approx(0.99, abs=0.002)


def test_on_a_round_body_up_is_radial_and_a_dip_keeps_its_depth():
    site, radius = Site(model_of(load_mission("moon-descent"))), 1737.4e3  # the site is on the x axis
    states = np.array([[radius - 180, 0, 0, -2, 3, 4], [radius + 50, 30, -40, 0, 0, 0]])
    flight = Flight(np.arange(2.0), states, np.array([[1.0, 1.0, 0.0]] * 2), {}, np.zeros(3))
    assert site.altitude(flight) == pytest.approx([-180, 50], abs=1e-3)
    assert site.track(flight)[1] == pytest.approx([30, -40])
    assert [site.sink(flight)[0], site.drift(flight)[0], site.tilt(flight)[0]] == pytest.approx([2, 5, math.pi / 4])
    distance, altitude = site.cone(1e5)
    height = 1995 * math.tan(math.radians(15))
    assert [distance[-1], altitude[-1]] == pytest.approx([2000, math.hypot(radius + height, 2000) - radius])


def test_a_transfer_shows_orbits_available_thrust_and_outages_by_date():
    reference = open_run("mars-2028").reference()

    def open_loop(period, inputs):
        command = reference.commands[min(np.searchsorted(reference.times, 86400.0 * period), len(reference.times) - 1)]
        return sim.Command(np.tile(command[:, None], inputs.shape[1]))

    flights = flown(reference, Scripted(open_loop), 8)
    figures = figures_of(flights)
    (earth,), (mars,) = (
        drawn(panel(figures["trajectory"], "Across"), f"orbit of {name}") for name in ("Earth", "Mars")
    )
    assert np.abs(earth[:, 1]).max() < 1e-3
    assert np.abs(mars[:, 1]).max() == pytest.approx(1.52 * math.sin(math.radians(1.85)), rel=0.1)

    (available,) = drawn(panel(figures["controls"], "Thrust ["), "available")
    distances = np.linalg.norm(flights.nominal.states[:, :3], axis=1) / AU
    assert available[:, 1] == pytest.approx(0.3 / np.maximum(distances, 1.0) ** 2, rel=2e-3)

    days = panel(figures["outages"], "Position").collections[0].get_offsets()[:, 0]
    first = (np.datetime64("2028-10-01") - np.datetime64("1970-01-01")).astype(float)
    np.testing.assert_allclose(days - first, flights.column("drawn outage 1 from [s]") / 86400)

    sizes = campaign_figures.scatter(flights).axes[0]
    expected = np.column_stack([flights.column("position_error_m") / 1e3, flights.column("velocity_error_m_s")])
    np.testing.assert_allclose(sizes.collections[0].get_offsets(), expected)
    assert sizes.lines[0].get_xydata()[1].tolist() == [2000, 2]


def test_the_distance_from_the_optimal_flight_is_right_between_its_samples():
    reference = open_run("transfer").reference()
    sparse = replace(reference, times=reference.times[::2], states=reference.states[::2])
    shifted = reference.states[1:-1:2] + np.array([3e7, 4e7, 0, 0, 0, 0])
    flight = Flight(reference.times[1:-1:2], shifted, shifted, {}, np.zeros(3))
    np.testing.assert_allclose(flight_figures.departure_from(sparse, flight), 5e7, rtol=5e-3)


def test_a_model_is_drawn_under_its_own_names():
    def creep(period, inputs):
        return sim.Command(np.clip(3 * (-np.minimum(0.2 + 0.5 * inputs[0], 0.9) - inputs[1]), -1, 1)[None])

    flights = flown(ground.solve(stopping_integrator()), Scripted(creep), 12)
    figures = figures_of(flights)
    titles = {name: [axes.get_title() for axes in figure.axes] for name, figure in figures.items()}
    assert titles == {
        "states": ["x [m]", "v [m/s]"],
        "controls": ["push [m/s²]"],
        "limits": ["speed [m/s], at most 1"],
        "scatter": ["velocity [m/s]", "worst speed [m/s]", "time [s]"],
    }
    (speed,), (velocity,) = drawn(figures["limits"].axes[0], "worst"), drawn(figures["states"].axes[1], "worst")
    assert speed == pytest.approx(np.abs(velocity))
    assert [axes.patches[0].get_data().values.sum() for axes in figures["scatter"].axes] == [12] * 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mars-descent", "mars-2028", "six-dof-lander"])
@pytest.mark.parametrize("value", [math.nan, 0.5])
@pytest.mark.filterwarnings("error")
def test_flights_that_all_fail_can_be_drawn(name, value):
    reference = open_run(name).reference()
    command = np.full((reference.commands.shape[1], 1), value * max(1.0, reference.commands.max()))
    broken = Scripted(lambda period, inputs: sim.Command(command.repeat(inputs.shape[1], 1)))
    broken.divert = lambda flights, sites: np.zeros(len(flights))
    flights = flown(reference, broken, 2)
    assert not flights.met.any()
    pictures = [picture(figure, "svg") for figure in figures_of(flights).values()]
    assert b"missed a requirement (2)" in b"".join(pictures)


def test_the_optimal_thrust_of_a_constrained_flight_is_drawn_up_to_the_design_thrust():
    mission = lander(spacecraft={"design_thrust": (design := 0.9 * lander().spacecraft.thrust)})
    figure = figures_of(flown(ground.solve(mission), Descent(mission), 2))["controls"]
    assert drawn(panel(figure, "Thrust [N]"), "optimal")[0][:, 1].max() == pytest.approx(design, rel=1e-3)
