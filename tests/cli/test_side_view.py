import numpy as np
import pytest

from gcnet.core import open_run
from gcnet.report.flight_figures import trajectory
from gcnet.report.flights import Flight, Flights


def test_the_side_view_of_a_landing_shows_the_altitude_over_the_round_body():
    reference = open_run("moon-descent").reference()
    mission, flown = reference.mission, Flight(reference.times, reference.states, reference.commands, {}, np.zeros(3))
    figure = trajectory(Flights(reference, {}, flown, {}), ())
    (side,) = (axes for axes in figure.axes if axes.get_title("left") + axes.get_title() == "From the side")
    altitudes = np.linalg.norm(reference.states[:, :3], axis=1) - np.linalg.norm(mission.target.position)
    assert side.get_ylabel() == "altitude [km]"
    assert side.lines[0].get_ydata() == pytest.approx(altitudes / 1e3, abs=1e-6)
