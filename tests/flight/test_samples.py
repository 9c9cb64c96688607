"""Wild, stale and missing samples, put into closed-loop flights of every kind of mission at every phase."""

import math

import numpy as np
import pytest
from support.injection import Flights, Shipped, Tampered, shipped
from support.landers import lander
from support.random_networks import guidance_network

from gcnet import export
from gcnet.core.mission.building import model_of
from gcnet.onboard.image import Status
from gcnet.sim.controllers.compiled import CompiledGuidance, CompiledNetwork
from gcnet.sim.flight.dispersions import draw_errors, draw_starts
from gcnet.sim.flight.loop import fly_block

KINDS = ["landing-margin", "mars-descent", "earth-mars-margin", "six-dof-lander"]  # each ending, and a user's model
SAMPLE_ALARMS = [Status.NOT_FINITE, Status.IMPLAUSIBLE, Status.STALE]


def phases(flight, first=0):
    """The first periods, the last ones, and some between."""
    count = flight.periods
    return np.unique(
        [*range(first, 4), *np.linspace(max(first, 4), count - 8, 9).astype(int), *range(count - 6, count)]
    )


def during(when, length, fault):
    """Flight k has the fault for `length` periods from when[k] on."""
    return lambda period, inputs, last: np.where(
        (period >= when) & (period < when + length), fault(inputs, last), inputs
    )


def with_rows(inputs, rows, values):
    inputs = inputs.copy()
    inputs[rows] = values
    return inputs


def wild_samples(model):
    aim = np.append(np.where(np.isnan(model.aim), model.start, model.aim), 0.0)[: len(model.inputs), None]
    return [
        lambda x, _: with_rows(x, slice(3, 6), 0.0),
        lambda x, _: with_rows(x, -1, 0.0),  # no time to go, or no mass
        lambda x, _: aim + 0 * x,
        lambda x, _: 0 * x,
        lambda x, _: -x,
        lambda x, _: 1.01 * x,
        lambda x, _: 1e12 * x,
        lambda x, _: np.nan * x,
        lambda x, _: 5e-324 + 0 * x,
        lambda _, last: last,
    ]


@pytest.mark.parametrize("name", KINDS)
def test_no_single_sample_ends_or_spoils_a_flight(name):
    flight = shipped(name)
    when = phases(flight, first=int(flight.joined and name == "landing-margin"))  # the next test has its first sample
    for fault in wild_samples(flight.model):
        flown = flight.fly(during(when, 1, fault), len(when))
        assert flown.passed.all(), flown.worst
        assert ((flown.statuses > 0).sum(axis=0) <= 2).all()


def test_a_flight_turns_back_within_its_slew_limit_from_the_command_for_a_wild_first_sample():
    flight = shipped("landing-margin", longest=10**6)
    faults = wild_samples(flight.model)

    def tamper(period, inputs, last):
        return inputs if period else np.array([fault(inputs, last)[:, 0] for fault in faults]).T

    flown = flight.fly(tamper, len(faults))
    assert (flown.commands[0, :3].T @ flight.plain.commands[0, :3, 0]).min() < 0.0
    assert flown.passed.all(), flown.worst


@pytest.mark.parametrize("name", KINDS)
def test_a_wild_a_stale_and_a_missing_sample_each_have_their_status(name):
    flight = shipped(name)
    faults = {40: lambda x, _: np.nan * x, 50: lambda x, _: -x, 60: lambda _, last: last}
    flown = flight.fly(lambda period, x, last: faults[period](x, last) if period in faults else x)
    assert {period: status for period, status in enumerate(flown.statuses[:, 0]) if status > 0} == dict(
        zip(faults, SAMPLE_ALARMS, strict=True)
    )


@pytest.mark.parametrize("name", KINDS[:3])
@pytest.mark.parametrize("gap", SAMPLE_ALARMS)
def test_ten_seconds_are_bridged_with_the_cut_off(name, gap):
    flight, random = shipped(name), np.random.default_rng(0)
    states, length = slice(len(flight.model.states)), max(math.ceil(10 / flight.model.period), 3)
    faults = {
        Status.NOT_FINITE: lambda x, _: np.nan * x,
        Status.IMPLAUSIBLE: lambda x, _: x + random.normal(size=x.shape) / flight.network.scale[:, None],
        Status.STALE: lambda x, last: with_rows(x, states, last[states]),
    }
    when = phases(flight, first=2)
    flown = flight.fly(during(when, length, faults[gap]), len(when))
    assert flown.passed.all(), flown.worst
    periods = np.arange(len(flown.statuses))[:, None]
    inside = (periods >= when) & (periods < when + length) & (periods < flown.periods - 1)
    assert (flown.statuses[inside] == gap).all()


@pytest.mark.parametrize("name", KINDS)
def test_a_lasting_jump_is_accepted_with_its_fourth_sample(name):
    flight = shipped(name)
    jump = np.eye(len(flight.model.inputs))[0][:, None] * 20 * flight.model.tolerance("m")
    flown = flight.fly(lambda period, x, _: x + jump * (period < 30))  # an update that takes an error away
    judged = np.isin(flown.statuses[:, 0], SAMPLE_ALARMS)
    assert np.flatnonzero(judged).tolist() == [30, 31, 32]


@pytest.mark.parametrize("name", KINDS)
def test_a_reset_in_flight_raises_no_alarm(name):
    flight = shipped(name)
    for when in (flight.periods // 2, flight.periods - 3):
        guidance = flight.undiverted()  # a reset would forget the new site
        flown = flight.fly(
            lambda period, x, _, g=guidance, k=when: (period == k and g.start(1)) or x, guidance=guidance
        )
        assert flown.worst <= 1
        assert flown.statuses.max() == Status.OK


@pytest.mark.parametrize("name", ["mars-descent", "moon-descent"])
@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.slow
def test_a_slew_limited_lander_finds_its_direction_again_after_a_reset(name, seed):
    """The first direction is free, and a wrong one could only be undone at the slew rate."""
    flight = Shipped(name, seed)
    for before_contact in (2, 4, 12, 30, 100):
        guidance, when = flight.undiverted(), flight.fly(guidance=flight.undiverted()).periods[0] - before_contact
        reset = flight.fly(
            lambda period, x, _, g=guidance, k=when: (period == k and g.start(1)) or x, guidance=guidance
        )
        assert reset.worst <= 1 and reset.statuses.max() == Status.OK


def test_twenty_times_the_declared_noise_opens_the_gate_and_stops_no_engine_at_speed():
    flight, random = shipped("landing-margin"), np.random.default_rng(0)
    sigma = np.repeat([20.0, 0.1, 0.0], [3, 3, 1])[:, None]
    flown = flight.fly(lambda _, x, last: x + sigma * random.normal(size=x.shape), 30)
    assert (flown.statuses == Status.IMPLAUSIBLE).mean() < 0.05
    cut = flown.burns.min(axis=0) < 1
    assert np.linalg.norm(flown.block.states[cut, 3:6], axis=1).max(initial=0) < 2


@pytest.mark.parametrize("name", ["landing-margin", "earth-mars-margin"])
def test_a_flight_that_has_missed_says_so(name):
    """Its navigation is corrected too late to recover, by several times what the requirement allows."""
    flight = shipped(name)
    error = np.eye(len(flight.model.inputs))[1][:, None] * 15 * flight.model.tolerance("m")
    flown = flight.fly(lambda period, x, _: x + error * (period < flight.periods - 4))
    assert not flown.passed[0]
    assert Status.MISSED in flown.statuses


def with_errors(mission, network, folder, flights, duration):
    """Flights under the declared errors, and what the bare network would have commanded on the same samples."""
    header, seeds = export.to_c(network, folder / "net.h", mission=mission), np.arange(flights)
    controller = Tampered(CompiledGuidance(header), lambda _, x, last: x)
    starts, errors = draw_starts(mission, seeds), draw_errors(mission, seeds)
    flown = Flights(
        fly_block(mission, controller, starts, np.full(flights, duration), errors=errors), controller, model_of(mission)
    )
    bare = CompiledNetwork(header)
    bare.start(flights)
    return flown, np.array([bare.command(inputs).values.copy() for inputs in flown.given])


@pytest.mark.parametrize("name", KINDS[1:])
def test_declared_errors_raise_no_alarm_and_change_no_command(name, tmp_path):
    flight = shipped(name)
    flown, bare = with_errors(flight.mission, flight.network, tmp_path, 200, flight.duration)
    assert not np.isin(flown.statuses, SAMPLE_ALARMS).any()
    assert Status.MISSED not in flown.statuses[:, flown.passed]
    assert flight.model.diverts or ((flown.commands == bare).all(axis=1) | (flown.statuses < 0)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"spacecraft": {"thrust_lag": 0.6}, "dispersions": {"latency": 1.5}},
        {"dispersions": {"missed_thrust_windows": 3, "missed_thrust_duration": 0.6, "mass_bias": 30}},
        {"spacecraft": {"thrust_lag": 0.4}, "dispersions": {"missed_thrust_windows": 2, "missed_thrust_duration": 1}},
        {"dispersions": {"position_bias_per_distance": 0.03, "velocity_bias": 1, "position_noise": 0, "thrust": 0.08}},
    ],
    ids=["lag", "outages", "both", "biases"],
)
def test_no_kind_of_error_raises_an_alarm_however_the_network_flies(changes, tmp_path):
    mission = lander(**changes, requirements={"position": 0.1, "velocity": 0.01})  # nothing undeclared is tolerated
    network = guidance_network(mission)
    flown, _ = with_errors(mission, network, tmp_path, 200, 15.0)
    assert (flown.statuses >= 0).sum() > 5000
    assert not np.isin(flown.statuses, SAMPLE_ALARMS).any()
