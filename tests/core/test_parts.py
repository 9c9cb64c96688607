"""The parts of a model against closed forms. Each model is in memory, and so is flown as it is printed."""

import random
from dataclasses import replace

import heyoka as hy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gcnet import sim
from gcnet.core import InputError, Starts
from gcnet.core import modelling as m
from gcnet.core.mission.as_python import mission_of
from gcnet.core.mission.building import model_of
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.sim.campaigns.simulation import nominal_batch
from gcnet.sim.campaigns.true_flights import fly_truly
from gcnet.sim.flight.dispersions import draw_errors
from gcnet.sim.flight.loop import fly_block

# It sinks from 100 m. An engine gives up to 5 m/s², and a valve drains a tank.
PROBE = m.Model(
    states={"x y z": "m", "vx vy vz": "m/s", "tank": "kg"},
    controls={"engine": m.Thrust("10 N"), "valve": m.Between(0, 1)},
    parameters={"g": "2 m/s^2", "mass": "2 kg"},
    rates=lambda s, u, p: [s["vx vy vz"], u.engine / p.mass - m.vector(0, 0, p.g), -u.valve],
    starts={"x y vx vy vz": 0, "z": "100 m", "tank": "9 kg"},
    target=m.Target([0, 0, "19 m"], [0, 0, 0], position_miss="1 m", velocity_miss="1 m/s"),
    ending=m.Duration("4 s"),
    cost=m.Cost("impulse", "N s", lambda u: u.engine_size),
    period="0.25 s",
)
EAST, COAST = [1, 0, 0, 0.4, 0.5], [0, 0, 1, 0, 0]
OLD_GENERATOR = np.random.default_rng(0)


class Script:
    """Repeats its commands, and keeps what it is shown."""

    def __init__(self, *commands):
        self.commands, self.seen = np.array(commands, float), []

    def start(self, flights):
        self.seen = []

    def command(self, inputs):
        self.seen.append(inputs.T.copy())
        return sim.Command(np.tile(self.commands[(len(self.seen) - 1) % len(self.commands), :, None], inputs.shape[1]))

    def divert(self, flights, sites):
        return np.zeros(len(flights))


def flown(script, flights=1, time=4.0, **changes):
    """The block, and each flight's parameters by the error that they belong to."""
    model = model_of(mission := mission_of(replace(PROBE, **changes)))
    errors = draw_errors(mission, range(flights))
    block = fly_block(mission, script, [model.start] * flights, [time] * flights, errors=errors)
    sources = np.array([each.source for each in model.parameters])
    return block, {source: errors.parameters[sources == source].T for source in sources}


def test_a_thrust_works_beside_another_control_in_a_mistaken_world():
    block, _ = flown(Script(EAST), parameters={"g": m.Mistaken("2 m/s^2", "3 m/s^2"), "mass": "2 kg"})
    assert block.states[0] == pytest.approx([16, 0, 100 - 24, 8, 0, -12, 7])
    assert block.costs[0] == pytest.approx(16)


def test_totals_and_counts_agree_with_their_closed_forms_and_with_the_audit():
    limits = {
        "swept": m.AtLeast(m.Total(lambda s, u: s.x * u.valve), "1 m s"),
        "openings": m.AtMost(m.Count(lambda u: u.valve > 0.4), 3),
    }
    model = model_of(mission := mission_of(replace(PROBE, at_end=limits)))
    script = Script(*[EAST] * 2, *[[1, 0, 0, 0.4, 0]] * 2)  # x = t², and the valve is half open for half of each second
    batch = nominal_batch(mission, script, Starts(model.start[None]), 1, to_end=False)
    swept = sum(0.5 * ((t + 0.5) ** 3 - t**3) / 3 for t in range(4))
    for values in (batch.fly().values, fly_truly(batch).values):
        found = {each.name: value for each, value in zip(model.measures, values[0], strict=True)}
        assert (found["swept"], found["openings"]) == pytest.approx((swept, 4))


def test_errors_of_the_actuators_and_a_disturbance_change_the_velocity():
    errors = [m.Gain("5 %", "engine"), m.Pointing("10 deg"), m.Disturbance("0.1 m/s^2")]
    block, drawn = flown(Script(EAST), 6, errors=errors)
    push = drawn["engine"] * Rotation.from_rotvec(drawn["pointing"]).apply([2.0, 0, 0])
    assert block.states[:, 3:6] == pytest.approx(4 * (push + drawn["acceleration_bias"] - [0, 0, 2]))
    assert block.states[:, 6] == pytest.approx(7)
    assert all(np.ptp(drawn[source]) > 0.01 for source in ("engine", "pointing", "acceleration_bias"))


def test_an_outage_takes_its_time_from_every_actuator():
    block, _ = flown(Script(EAST), 16, errors=[m.Outages(1, "0.6 s")])
    lost = 4 - block.states[:, 3] / 2
    assert (np.median(lost), lost.max()) == pytest.approx((0.6, 0.6))
    assert block.states[:, 6] == pytest.approx(7 + 0.5 * lost)


def test_biases_move_what_guidance_sees():
    errors = [m.Bias("velocity", "1 m/s"), m.Bias("tank", "1 kg"), m.RangeBias("2 %")]
    _, drawn = flown(script := Script(COAST), 200, errors=errors)
    offsets = np.hstack([81 * drawn["position_bias_per_distance"], drawn["velocity_bias"], drawn["bias"]])
    assert script.seen[0][:, :7] - [0, 0, 100, 0, 0, 0, 9] == pytest.approx(offsets)
    assert offsets.std(axis=0) == pytest.approx([1.62] * 3 + [1] * 4, rel=0.2)


def test_noises_add_in_variance_and_samples_go_wild_or_missing():
    errors = [m.Noise("position", "3 m"), m.Outliers(1, {"tank": "1 kg"}), m.Dropouts(1, "0.5 s")]
    flown(script := Script(COAST), 200, errors=errors, noise={"x": "4 m"})
    seen = np.array(script.seen[:16])
    assert np.nanstd(seen[..., :2], axis=(0, 1)) == pytest.approx([5, 3], rel=0.05)
    for faulty, periods in ((np.isnan(seen[..., 0]), 2), (np.abs(seen[..., 6] - 9) > 0, 1)):
        assert np.median(faulty.sum(axis=0)) == faulty.sum(axis=0).max() == periods


def test_a_limit_follows_the_target_that_a_divert_moves():
    stated = {
        "ending": m.Touchdown(within="20 s"),
        "errors": [m.Divert("30 m", "20 m")],
        "at_end": {"east": m.AtMost(lambda s, target: target[0] - s.x, "50 m")},
    }
    block, _ = flown(Script(COAST), 32, 20.0, **stated)
    east = [each.name for each in model_of(mission_of(replace(PROBE, **stated))).measures].index("east")
    assert block.times == pytest.approx(9)  # 81 m at 2 m/s²
    assert block.monitors.values[:, east] == pytest.approx(block.sites[:, 0])
    assert 25 < np.linalg.norm(block.sites, axis=1).max() <= 30


def test_an_event_ends_the_flight_within_a_period():
    block, _ = flown(Script(EAST), time=20.0, ending=m.Event(lambda s: s.x >= 10, within="20 s"))
    assert block.times[0] == pytest.approx(10**0.5)


def test_a_cut_off_ends_the_flight_when_guidance_says():
    class Stopping(Script):
        def command(self, inputs):
            return sim.Command(super().command(inputs).values, np.array([1.0 if len(self.seen) < 5 else 0.4]))

    alone = {
        "states": {"x y z": "m", "vx vy vz": "m/s"},
        "controls": {"engine": m.Thrust("3 m/s^2", throttles=False)},
        "rates": lambda s, u: [s["vx vy vz"], u.engine],
        "starts": {"x y vx vy vz": 0, "z": "100 m"},
    }
    block, _ = flown(Stopping([0, 2, 0]), ending=m.CutOff(within="9 s"), cost="time", **alone)
    assert (block.times[0], block.states[0, 4]) == pytest.approx((1.1, 3.3))


def test_roles_say_which_states_an_error_acts_on():
    """Without them, the first length that has a rate among the states would be taken."""
    block, drawn = flown(
        Script([0.0]),
        states={"boom": "m", "reel": "m/s", "x": "m", "v": "m/s"},
        controls={"push": m.Between(-1, 1)},
        rates=lambda s, u: [s.reel, 0, s.v, u.push],
        starts={"boom reel v": 0, "x": 1},
        roles=m.Roles(position="x", velocity="v"),
        errors=[m.Disturbance("1 m/s^2")],
        target=None,
        at_end={"miss": m.AtMost(lambda s: abs(s.x), "0.1 m")},
        cost=m.Cost("effort", "", lambda u: u.push**2),
    )
    push = drawn["acceleration_bias"].item()
    assert push
    assert block.states[0] == pytest.approx([0, 0, 1 + 8 * push, 4 * push])


def test_the_printed_model_computes_and_draws_what_the_one_in_memory_does():
    table = np.random.default_rng(1).random(4)

    def rates(s, u, p):
        wind = m.interp(s.z, [0, 50, 90, 120], table) * np.sign(s.vx) + m.where((s.x > 0) & (s.y < 1), np.sinh(s.vy), 2)
        turn = m.asin(m.clip(s.vx, -0.9, 0.9)) - m.angle(s[:3], s[3:6]) ** 2 + 2**-s.vy - m.log(s.tank) / m.exp(s.vz)
        return [s[3:6], u.engine / p.mass + [wind, turn, -((-s.tank) ** 3)], -abs(u.valve - s.x)]

    def starts(draw):
        return [
            draw.direction() * draw.normal(5, 1) + [0, 0, 100],
            draw.uniform(-1, 1, 3),
            draw.uniform("1 kg", "2 kg"),
        ]

    stated = replace(PROBE, rates=rates, starts=starts, parameters={"mass": m.Normal(np.float32(2), "1 %")})
    found = []
    for model in (DeclaredModel(stated, "probe"), model_of(mission_of(stated))):
        cases = model.cases(model.sample(), varied=True)
        found.append(np.vstack([cases, hy.cfunc(model.rates, model.symbols, opt_level=0, batch_size=1)(cases)]))
    np.testing.assert_allclose(*found, rtol=1e-10, atol=1e-12)


def pushed_by(draw):
    return {"rates": lambda s, u: [s[3:6], u.engine + draw(), u.valve]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (pushed_by(random.random), "rates: draws a random number"),
        (pushed_by(lambda: np.random.default_rng(3).normal()), "rates: draws a random number"),
        (pushed_by(OLD_GENERATOR.normal), "rates: draws a random number"),
        ({"rates": lambda s, u: [s[3:6], u.engine * m.log(s.x - 1), u.valve]}, "rates['vx']: is not a number"),
        ({"along": {"low": m.AtLeast(lambda s: s.h, "1 m")}}, "along['low']: there is no state 'h'"),
        ({"along": {"low": m.AtMost(lambda s: s.z, "1 m", margin=1)}}, "along['low']: is already broken"),
        ({"along": {"n": m.AtMost(m.Total(lambda s: s.x), 1)}}, "belongs under `at_end`"),
        ({"at_end": {"n": m.AtMost(m.Count(lambda s: s.x > 0), 1)}}, "comparison of the controls alone"),
        ({"at_end": {"position": m.AtMost(lambda s: s.x, 1)}}, "names another row"),
        ({"controls": {"valve": m.Between(0, 1), "engine": m.Thrust("1 N")}}, "one Thrust, which comes first"),
        ({"controls": {"engine": m.Thrust("1 N", least="2 N")}}, "controls['engine']: needs `least` below"),
        ({"roles": m.Roles(position="x y tank")}, "roles: needs up to three states in m"),
        ({"ending": m.CutOff(within="9 s")}, "a Thrust as the only control"),
        ({"ending": m.Touchdown()}, "ending: needs one of `within`"),
        ({"ending": m.Touchdown(latest=2), "target": None}, "a touchdown needs a target"),
        ({"ending": m.Touchdown(latest=2), "target": replace(PROBE.target, ground_depth="1 m")}, "`ground_depth`"),
        ({"ending": "4 s"}, "ending: must be an Event"),
        ({"duration": "4 s"}, "duration: does not fit this ending"),
        ({"errors": m.Gain("1 %")}, "errors: must be a list"),
        ({"errors": [m.Gain(5)]}, 'Write a percentage as "5 %"'),
        ({"errors": [m.Gain("1 %", "vlave")]}, "Did you mean `valve`"),
        ({"errors": [m.Noise("position", "1 kg")]}, "errors: 'kg' measures a mass"),
        ({"errors": [m.Outages(1, "1 s"), m.Outages(2, "2 s")]}, "has Outages twice"),
        ({"errors": [m.Dropouts(0.5, "1 s")]}, "is not a count"),
        ({"errors": [m.Outliers(1, "5 m")]}, "sizes by state or role"),
        ({"errors": [m.RangeBias("1 %")], "target": None}, "a RangeBias needs a target"),
        ({"errors": [type("Own", (m.Gain,), {})("1 %")]}, "errors: Own is no part"),
        ({"parameters": {"g": m.Mistaken("2 m/s^2", "3 m")}}, "parameters['g']: 'm' measures a length"),
    ],
)
def test_a_fault_names_its_argument_and_a_remedy(changes, words):
    with pytest.raises(InputError) as refusal:
        mission_of(replace(PROBE, **changes))
    assert words in str(refusal.value)
