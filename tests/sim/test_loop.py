import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support.hop import MU, RADIUS, Pilot, Scripted, Steady, hop, start_of, starts_of

from gcnet.core import InputError
from gcnet.core.symbolic.period import Ending
from gcnet.sim import Command
from gcnet.sim.flight.dispersions import draw_errors
from gcnet.sim.flight.loop import fly_block, period_count

HOP = hop()
WEIGHTLESS = hop(dynamics={"mu": 1e-6})
EXHAUST_SPEED = 300 * 9.80665
AT_REST = np.array([RADIUS, 0, 0, 0, 0, 0, 500.0])


def commands(flights, direction=(1, 0, 0), throttle=1.0):
    return np.tile(np.array([[*direction, throttle]], dtype=float).T, flights)


@given(st.lists(st.floats(0, 40), min_size=1, max_size=9))
def test_each_flight_ends_at_its_own_time_and_obeys_the_rocket_equation(durations):
    block = fly_block(WEIGHTLESS, Steady(direction=(0, 3, 0)), [AT_REST] * len(durations), durations)
    mass = 500 - 500 / EXHAUST_SPEED * np.array(durations)
    assert block.times == pytest.approx(durations, abs=1e-12)
    assert block.states[:, 6] == pytest.approx(mass, rel=1e-13)
    assert block.states[:, 4] == pytest.approx(EXHAUST_SPEED * np.log(500 / mass), abs=1e-9)
    assert (block.endings == Ending.TIME_UP).all()


def test_a_circular_orbit_closes_with_fourth_order():
    start = [RADIUS, 0, 0, 0, (MU / RADIUS) ** 0.5, 0, 500]
    orbit = 2 * np.pi * (RADIUS**3 / MU) ** 0.5
    ends = [fly_block(HOP, Steady(throttle=0), start, orbit, period=orbit / 200, substeps=n).states for n in (1, 2)]
    coarse, fine = (np.linalg.norm(end[0, :3] - start[:3]) for end in ends)
    assert coarse < 0.1
    assert coarse / fine == pytest.approx(16, rel=0.15)


def test_thrust_in_a_rotating_frame_agrees_with_scipy_in_the_inertial_one():
    rate, direction, start = 1e-3, np.array([0.6, 0.0, 0.8]), start_of(HOP)
    spin = np.array([0, 0, rate])

    def turn(time):
        c, s = np.cos(rate * time), np.sin(rate * time)
        return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])

    def rates(time, y):
        push = turn(time) @ direction * 250 / y[6]
        return [*y[3:6], *(push - MU * y[:3] / np.linalg.norm(y[:3]) ** 3), -250 / EXHAUST_SPEED]

    inertial = [*start[:3], *(start[3:6] + np.cross(spin, start[:3])), start[6]]
    expected = solve_ivp(rates, (0, 99.5), inertial, rtol=1e-12, atol=1e-12, method="DOP853").y[:, -1]
    end = fly_block(hop(dynamics={"rotation_rate": rate}), Steady(direction, 0.5), start, 99.5).states[0]
    assert turn(99.5) @ end[:3] == pytest.approx(expected[:3], abs=1e-6)
    assert turn(99.5) @ (end[3:6] + np.cross(spin, end[:3])) == pytest.approx(expected[3:6], abs=1e-8)


def test_guidance_is_given_the_state_and_the_time_to_go_once_a_period():
    controller = Steady()
    block = fly_block(HOP, controller, start_of(HOP), 3.5, record=[0, 2, 9])
    assert [seen[7, 0] for seen in controller.seen] == [3.5, 2.5, 1.5, 0.5]
    assert np.array_equal(block.path[:, :, 0], [start_of(HOP), controller.seen[2][:7, 0], block.states[0]])


@pytest.mark.parametrize(("duration", "period", "periods"), [(0.3, 0.1, 3), (2987.0, 0.1, 29870), (0.31, 0.1, 4)])
def test_rounding_adds_no_period(duration, period, periods):
    controller = Steady(throttle=0)
    fly_block(WEIGHTLESS, controller, AT_REST, duration, period=period)
    assert len(controller.seen) == period_count(duration, period) == periods


@pytest.mark.parametrize("latency", [0, 1, 3])
def test_latency_delays_the_commands_and_the_cut_off_alike(latency):
    mission = hop(dynamics={"mu": 1e-6}, dispersions={"latency": float(latency)})
    controller = Scripted(lambda period, _: Command(commands(1), np.array([1.0 if period < 5 else 0.25])))
    block = fly_block(mission, controller, AT_REST, 50, errors=draw_errors(mission, [0]))
    assert (block.endings[0], block.times[0]) == (Ending.CUT_OFF, 5.25 + latency)
    assert 500 - block.states[0, 6] == pytest.approx(5.25 * 500 / EXHAUST_SPEED)


def test_a_cut_off_after_the_time_is_up_does_not_count():
    controller = Scripted(lambda period, _: Command(commands(2), np.full(2, 1.0 if period < 5 else 0.5)))
    block = fly_block(HOP, controller, [AT_REST] * 2, [5.0, 5.0], overrun=[0.25, 0.75])
    assert block.endings.tolist() == [Ending.TIME_UP, Ending.CUT_OFF]
    assert block.times.tolist() == [5.25, 5.5]


def test_a_fall_into_the_centre_fails_at_the_free_fall_time():
    fall = np.pi / 2 * (RADIUS**3 / (2 * MU)) ** 0.5
    block = fly_block(HOP, Steady(throttle=0), AT_REST, 2 * fall)
    assert block.endings[0] == Ending.HIT_THE_CENTRE
    assert block.times[0] == pytest.approx(fall, abs=3)


def test_running_out_of_mass_and_leaving_for_good_are_failures():
    fast = [RADIUS, 0, 0, 9e4, 0, 0, 500]
    block = fly_block(WEIGHTLESS, Steady(), [AT_REST, fast], [4000, 4000])
    assert block.endings.tolist() == [Ending.RAN_OUT_OF_MASS, Ending.DIVERGED]
    assert block.times[0] == pytest.approx(EXHAUST_SPEED, abs=4)
    assert block.failed.all()


@pytest.mark.parametrize("bad", [(np.nan, 0, 0, 1), (0, 0, 0, 1), (np.inf, 0, 0, 1), (1, 0, 0, 1.5), (1, 0, 0, -0.1)])
def test_an_invalid_command_fails_its_own_flight_and_no_other(bad):
    def script(period, inputs):
        values = commands(9)
        values[:, 4] = bad if period == 7 else values[:, 4]
        return Command(values)

    states = starts_of(HOP, 9).states
    block, sound = (fly_block(HOP, each, states, np.full(9, 20.0)) for each in (Scripted(script), Steady()))
    assert (block.endings[4], block.times[4], block.failed.sum()) == (Ending.INVALID_COMMAND, 7, 1)
    assert np.isfinite(block.states).all()
    assert np.array_equal(np.delete(block.states, 4, 0), np.delete(sound.states, 4, 0))


def test_monitors():
    throttles = [0, 0.5, 1, 5e-4, 1, 1e-5, 0.02, 0.8, 0.8, 0]  # an engine that idles is still lit
    angles = [3, 0, 0, 0.1, 0.3, 2, 0.8, 1, 1.1, 3]  # it has two periods for the turn across its coast

    def script(period, _):
        values = commands(1, (np.cos(angles[period]), np.sin(angles[period]), 0), throttles[period])
        return Command(values, status=np.array([{3: 3, 4: 1}.get(period, 0)]))

    block = fly_block(HOP, Scripted(script), [RADIUS, 0, 0, -1, 0, 0, 500], 10, record=range(11))
    watched = block.monitors
    assert (watched.figures["ignitions"][0], watched.alarms[0], watched.first_alarm[0]) == (2, 2, 3)
    assert watched.figures["slew_rate"][0] == pytest.approx(0.25)
    (lowest,) = watched.figures["lowest_radius"]
    assert 0.0 < np.linalg.norm(block.path[:, :3, 0], axis=1).min() - lowest < 1.0 / 8  # a·h²/8, between two periods
    assert lowest < min(RADIUS, np.linalg.norm(block.states[0, :3])) - 0.1


@pytest.mark.parametrize("monitor", [True, False])
def test_a_flight_has_the_same_bits_alone_and_in_a_block(monitor):
    errors = {"thrust": 0.02, "pointing": 0.01, "position_noise": 0.1, "velocity_bias": 0.01, "latency": 1.0}
    mission = hop(dispersions=errors | {"missed_thrust_windows": 2, "missed_thrust_duration": 3.5})
    starts, drawn = starts_of(mission, 19), draw_errors(mission, range(19))
    block = fly_block(mission, Pilot(), starts.states, starts.time_of_flight, errors=drawn)
    for row in (0, 11, 18):
        alone = fly_block(mission, Pilot(), starts.states[row], 100, errors=drawn[row], monitor=monitor)
        assert np.array_equal(alone.states[0], block.states[row])


def test_memory_does_not_grow_with_the_length_of_the_flights():
    mission = hop(dispersions={"position_noise": 1.0, "missed_thrust_windows": 1, "missed_thrust_duration": 1.0})
    coast = Command(commands(8, throttle=0))

    def peak(periods):
        tracemalloc.start()
        errors = draw_errors(mission, range(8))
        fly_block(mission, Scripted(lambda *_: coast), [AT_REST] * 8, [10] * 8, period=10 / periods, errors=errors)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(10)
    assert peak(10_000) < 1.1 * peak(500)


@pytest.mark.parametrize(
    ("states", "durations", "message"),
    [
        (AT_REST, 1e8, "the limit is 10,000,000"),
        (AT_REST[:6], 1, "7 values"),
        ([AT_REST, AT_REST * np.nan], [1, 1], "Start 2 needs finite"),
        (AT_REST, -1, "not negative"),
        (np.zeros((0, 7)), [], "at least one"),
    ],
)
def test_what_cannot_be_flown_is_refused(states, durations, message):
    with pytest.raises(InputError, match=message):
        fly_block(HOP, Steady(), states, durations)


def test_commands_of_another_mission_are_refused():
    with pytest.raises(InputError, match="exported for this mission"):
        fly_block(HOP, Scripted(lambda *_: Command(commands(1)[:3])), AT_REST, 1)
