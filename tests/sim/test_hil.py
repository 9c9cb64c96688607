"""Flights with a board in the loop, on a 100-period mission."""

from dataclasses import replace

import numpy as np
import pytest
from support.boards import FaultyLine, HostBoard, Tampered, installed
from support.hop import hop, reference_of, starts_of
from support.landers import lander
from support.random_networks import random_network

from gcnet import export, sim
from gcnet.core import InputError
from gcnet.core.run.folder import open_run
from gcnet.onboard.board import shipped_boards
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import Processor, emulate
from gcnet.sim.campaigns.hil import InterruptedFlightError, approach, fly_on_board

MISSION = hop()
STARTS = replace(starts_of(MISSION, 2), time_of_flight=np.array([99.25, 60.5]))
HANDSHAKE = 3  # requests before the first step: HELLO, IDENTIFY, START


@pytest.fixture(scope="module")
def header(tmp_path_factory):
    return export.to_c(random_network(MISSION), tmp_path_factory.mktemp("hop") / "hop.h", mission=MISSION)


@pytest.fixture(scope="module")
def board(header, tmp_path_factory):
    return HostBoard(header, tmp_path_factory.mktemp("host"))


@pytest.fixture(scope="module")
def simulated(header):
    return sim.fly(MISSION, header, STARTS).at_cut_off


@pytest.mark.parametrize("name", shipped_boards())
def test_a_board_flies_the_flight_that_the_host_does(name, header, simulated):
    with emulate(header, installed(name), timeout=30) as processor:
        flown = fly_on_board(MISSION, header, processor, STARTS)
    summary = flown.summary()
    assert flown.arrivals.states.tobytes() == simulated.states.tobytes()
    assert flown.arrivals.times.tolist() == [99.25, 60.5]
    assert (summary["commands"], summary["commands_differing_from_host"], summary["cut_off_flights"]) == (161, 0, 2)
    assert (summary["board"], summary["missed_deadlines"], flown.failed) == (name, 0, False)


@pytest.mark.parametrize("fault", ["drop", "corrupt", "repeat"])
def test_a_faulty_line_to_qemu_gives_the_same_flight(fault, header, simulated):
    with emulate(header, installed("cortex-m4"), timeout=30) as booted:
        processor = Processor(FaultyLine(booted._link.port, fault, rate=0.003), timeout=30)
        flown = fly_on_board(MISSION, header, processor, STARTS)
    assert flown.arrivals.states.tobytes() == simulated.states.tobytes()
    assert flown.health.resent_requests > 10 and not flown.failed


@pytest.mark.parametrize(
    "spoil",
    [
        lambda step: step._replace(command=np.nextafter(step.command, np.float32(0))),
        lambda step: step._replace(status=3),
        lambda step: step._replace(burn=0.5),
    ],
)
def test_one_wrong_bit_is_counted_and_shown(spoil, board, header):
    processor, periods = Processor(board), iter(range(1000))
    honest = processor.step
    processor.step = lambda state: spoil(honest(state)) if next(periods) == 7 else honest(state)
    flown = fly_on_board(MISSION, header, processor, STARTS[0])
    first = flown.summary()["first_difference"]
    assert flown.failed and flown.summary()["commands_differing_from_host"] == 1
    assert (first["flight"], first["period"]) == (1, 7) and first["board"] != first["host"]


@pytest.mark.parametrize(("clock", "missed"), [(1000.0, 0), (999.0, 100)])
def test_deadlines(clock, missed, board, header):
    summary = fly_on_board(MISSION, header, Processor(board), STARTS[0], clock=clock).summary()
    assert summary["step_cost"]["max"] == 1000  # this board's counter says so, and the period is 1 s
    assert (summary["missed_deadlines"], summary["worst_share_of_period"]) == (missed, 1000 / clock)


def test_real_time_keeps_its_schedule_after_a_late_reply(board, header, monkeypatch):
    class Clock:
        now = 50.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    def slow_step(state):
        asked.append(clock.now - 50.0)
        clock.sleep(0.6 if len(asked) == 3 else 0.01)
        return honest(state)

    clock, processor, asked = Clock(), Processor(board), []
    honest, processor.step = processor.step, slow_step
    monkeypatch.setattr("gcnet.sim.campaigns.hil.time", clock)
    summary = fly_on_board(MISSION, header, processor, STARTS[0], real_time=4.0).summary()
    assert asked[:7] == pytest.approx([0, 0.25, 0.5, 1.1, 1.11, 1.25, 1.5])
    assert asked[-1] == pytest.approx(99 / 4)
    assert (summary["late_replies"], summary["slowest_reply_s"]) == (2, pytest.approx(0.6))


@pytest.mark.parametrize("periods", [0, 40])
def test_a_reset_keeps_the_telemetry_so_far(periods, board, header):
    whole = fly_on_board(MISSION, header, Processor(board), STARTS[0]).telemetry
    processor = Processor(Tampered(board, HANDSHAKE + periods, board.reset))
    with pytest.raises(InterruptedFlightError, match=f"Flight 1 stopped at {periods}.0 s.*was reset") as stopped:
        fly_on_board(MISSION, header, processor, STARTS)
    kept = stopped.value.telemetry
    assert kept.states.tobytes() == whole.states[: periods + 1].tobytes()
    assert kept.commands[:periods].tobytes() == whole.commands[:periods].tobytes()


def test_other_weights_or_timing_are_refused_before_the_flight(board, header, tmp_path):
    other = export.to_c(random_network(MISSION, seed=1), tmp_path / "other.h", mission=MISSION)
    with pytest.raises(BoardError, match="other weights"):
        fly_on_board(MISSION, other, Processor(board), STARTS)
    for option in ({"clock": 0.0}, {"real_time": float("nan")}):
        with pytest.raises(InputError, match="positive"):
            fly_on_board(MISSION, header, Processor(board), STARTS, **option)


def test_a_campaign_with_diverts_on_a_board_is_the_hosts_to_the_bit(tmp_path):
    mission = lander()
    header = export.to_c(random_network(mission), tmp_path / "lander.h", mission=mission)
    processor = Processor(HostBoard(header, tmp_path))
    host, flown = (sim.verify(reference_of(mission), header, flights=5, processor=each) for each in (None, processor))
    stored = flown.to_json()
    assert stored.pop("board")["commands_differing_from_host"] == 0
    assert stored == host.to_json() and flown.arrivals.sites.any()

    processor.divert = lambda site: 11
    refusing = sim.verify(reference_of(mission), header, flights=1, processor=processor)
    assert refusing.board["first_difference"]["board"] == {"divert": 11} and refusing.arrivals.refused.all()


def test_an_approach_starts_on_the_reference():
    reference = open_run("landing").reference()
    spacing = reference.times[1]
    assert 100.0 <= approach(reference, 1000).time_of_flight[0] < 100.0 + spacing
    assert approach(reference, 10**9).states.tolist() == reference.states[:1].tolist()
