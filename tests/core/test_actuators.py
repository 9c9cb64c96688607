"""Lags, a first attitude, pulses, bands and gates against closed forms, in the plant and in the audit."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.landers import lander

from gcnet import sim
from gcnet.core import InputError, load_mission
from gcnet.core import modelling as m
from gcnet.core.mission.as_python import mission_of
from gcnet.core.mission.building import model_of
from gcnet.core.mission.template import mission_template
from gcnet.sim.campaigns.true_flights import fly_truly
from gcnet.sim.flight.batches import Batch
from gcnet.sim.flight.dispersions import draw_errors

VALVES = m.Model(
    states={"x": "m", "v": "m/s", "a b": "s"},
    controls={
        "jet": m.Between(-2, 2, shortest_pulse="0.1 s"),
        "pump": m.Between(0, 1, forbidden=[0.2, 0.6]),
        "fan": m.Between(0, 1),
    },
    rates=lambda s, u: [s.v, u.jet, u.pump, u.fan],
    starts={"x v a b": 0},
    duration="2 s",
    cost=m.Cost("effort", "s", lambda u: u.jet**2),
    at_end={"miss": m.AtMost(lambda s: abs(s.x), "1 m", margin="1 m")},
    period="0.5 s",
    lag={"fan": m.Normal("0.8 s", "20 %")},
)


class Script:
    def __init__(self, *commands):
        self.commands = np.array(commands, float)

    def start(self, flights):
        self.step = -1

    def command(self, inputs):
        self.step += 1
        return sim.Command(np.tile(self.commands[self.step % len(self.commands), :, None], inputs.shape[1]))


def both(mission, script, start, time):
    """Four flights by the plant and by the audit, and their parameters by name."""
    times, errors = np.full(4, float(time)), draw_errors(mission, range(4))
    batch = Batch(
        mission, script, np.tile(np.array(start, float), (4, 1)), times, 0 * times, np.ones((4, 2)), errors, 1
    )
    names = [each.name for each in model_of(mission).parameters]
    return (batch.fly(), fly_truly(batch)), dict(zip(names, errors.parameters, strict=True))


def test_valves_give_real_pulses_and_no_forbidden_value_and_one_actuator_lags():
    script = Script([1.0, 0.3, 1], [0.15, 0.5, 1], [-0.25, 0.1, 1], [2.0, 0.9, 1])
    flights, drawn = both(mission_of(VALVES), script, [0, 0, 0, 0], 2)
    lengths, signs, lag = np.array([0.25, 0.0, 0.1, 0.5]), np.array([2, 2, -2, 2]), drawn["fan_lag"]
    moved = (signs * lengths) @ (2 - 0.5 * np.arange(4) - lengths / 2)
    for flown in flights:
        assert flown.states[:, :3] == pytest.approx(np.tile([moved, signs @ lengths, 0.5 * 1.8], (4, 1)))
        assert flown.states[:, 3] == pytest.approx(2 - lag * (1 - np.exp(-2 / lag))) and np.ptp(lag) > 0.1
        assert flown.costs == pytest.approx(4 * lengths.sum())  # and not the square of the mean


def test_a_slow_attitude_sets_out_from_retrograde_and_is_what_gates_and_contact_judge():
    quiet = dict.fromkeys(("thrust", "pointing", "acceleration_bias", "position_noise", "velocity_noise"), 0)
    stated = lander(
        spacecraft={"attitude_lag": 2.0, "throttle_lag": 0.5},
        start={"attitude": "retrograde"},
        dispersions=quiet | {"attitude_lag": 0.2, "ground_height": 2, "isp": 0.05, "gravity": 0.03},
        divert={"distance": 0, "altitude": 0},
        requirements={"sink_rate": 2, "horizontal_speed": 1},
    )
    gate = {"below": 20, "sink_rate": 3, "horizontal_speed": 1, "tilt": 0.2, "distance": 9}
    mission = type(stated).model_validate(stated.model_dump() | {"gates": [gate]})
    flights, drawn = both(mission, Script([0, 0, 1, 0.9]), [10, 0, 60, -12, 0, -24, 1000], 9)
    for k in range(4):
        lag, ground, isp, gravity = (drawn[name][k] for name in ("attitude_lag", "ground_height", "isp", "gravity"))

        def rates(t, y, lag=lag, isp=isp, gravity=gravity):
            (vx, vz, mass, tilt, throttle), acts = y[2:], float(t > 0.25)
            push = 8000 * throttle / mass
            engine = [-acts * math.sin(tilt) / lag, acts * (0.9 - throttle) / 0.5]
            return [vx, vz, push * math.sin(tilt), push * math.cos(tilt) - gravity, -800 * throttle / isp, *engine]

        events = [lambda t, y, height=height: y[1] - height for height in (ground + 20, ground)]
        first = [10, 60, -12, -24, 1000, math.atan(0.5), 0.25]
        passing, last = (y[0] for y in solve_ivp(rates, (0, 4), first, events=events, rtol=1e-11, atol=1e-11).y_events)
        expected = {"position": -last[0], "sink_rate": -last[3], "horizontal_speed": -last[2], "dry_mass": last[4]}
        expected |= {"arrival_tilt": last[5], "gate_tilt": passing[5], "gate_sink_rate": -passing[3]}
        expected |= {"gate_horizontal_speed": -passing[2], "gate_distance": -last[0], "slew": 4 * math.atan(0.5)}
        for flown, error in zip(flights, (2e-3, 1e-5), strict=True):
            found = dict(zip((each.name for each in model_of(mission).measures), flown.values[k], strict=True))
            assert {name: found[name] for name in expected} == pytest.approx(expected, rel=error)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lag": {"fun": "1 s"}}, "no control .fun."),
        ({"lag": m.Between("-1 s", "1 s")}, "negative"),
        ({"controls": {"jet pump fan": m.Between(0, 1, shortest_pulse="1 s")}}, "longer than the period"),
        ({"controls": {"jet pump fan": m.Between(-1, 2, shortest_pulse="0.1 s")}}, "bounds from 0"),
        ({"controls": {"jet pump fan": m.Between(0.3, 1, forbidden=[0.2, 0.6])}}, "least value"),
        ({"controls": {"jet pump fan": m.Between(0, 1, forbidden=[0.6, 0.2])}}, "higher end first"),
        ({"controls": {"jet pump fan": m.Between(0, 1, forbidden=0.2)}}, "two ends"),
        ({"errors": [m.GroundHeight("1 m")]}, "needs a Touchdown"),
    ],
)
def test_an_actuator_that_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mission_of(replace(VALVES, **changes))


@pytest.mark.parametrize(
    ("gates", "words"),
    [
        ('[gates]\nbelow = "8 m"', r"line 2: gates: .*\[\[gates\]\]"),
        ('[[gates]]\nbelow = "8 m"', r"line 2: \[\[gates\]\] number 1: limits nothing"),
        ('[[gates]]\nbelow = "8 m"\ntilt = "9 deg"\n[[gates]]\nbelow = 3', "line 6: .*number 2 below: 3 has no unit"),
        ('[[gates]]\nbelow = "8 m"\nsinkrate = "2 m/s"', "line 4: .*Did you mean `sink_rate`"),
        ('[[gates]]\nbelow = "8 m"\nsink_rate = "0.5 m/s"', "line 4: .*target's own 1 m/s"),
        ('[[gates]]\ntilt = "9 deg"', "line 2: .*below: is missing"),
    ],
)
def test_a_faulty_gate_is_named_by_its_line(gates, words, tmp_path):
    text = mission_template("mine", "mars-descent")[0]
    (path := tmp_path / "mine.toml").write_text(f"name = 'mine'\n{gates}\n{text[text.index('[dynamics]') :]}")
    with pytest.raises(InputError, match=words):
        load_mission(path)
