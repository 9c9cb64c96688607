"""Recovery, errors and uploads, against the firmware's C built for this machine."""

import struct
import zlib

import numpy as np
import pytest
from support.boards import FaultyLine, HostBoard, Rewriting, Tampered, small_header, small_network
from support.random_networks import random_states

from gcnet import export
from gcnet.core import InputError, load_mission
from gcnet.onboard.framing import Frame, encode
from gcnet.onboard.image import Status, read_header
from gcnet.onboard.link import REPLY, Kind
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import Processor
from gcnet.sim.controllers.compiled import CompiledNetwork

STATES = random_states(small_network(), 60)


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    return read_header(small_header(tmp_path_factory.mktemp("other"), seed=1))


def commands(processor):
    """The states are no flight, so each is the first of its own."""
    return np.array([processor.start() or processor.step(state).command for state in STATES])


@pytest.mark.parametrize("fault", ["drop", "corrupt", "repeat", "mixed"])
def test_damaged_bytes_change_no_command(host_board, header, fault):
    line = FaultyLine(host_board, fault, rate=0.01)
    processor = Processor(line)
    assert commands(processor).tobytes() == CompiledNetwork(header)(STATES).tobytes()
    health = processor.health()
    assert line.faults > 50 and health.resent_requests > 20 and health.damaged_frames > 10


def test_a_repeated_request_runs_once(host_board, other):
    class Stuttering(Tampered):
        history = b""

        def write(self, content):
            self.port.write(self.history + content + content)
            self.history = content

    processor = Processor(Stuttering(host_board, -1, None))
    built_in = processor.identity
    processor.upload(other.image)  # a second ACTIVATE would be refused,
    processor.upload(export.to_image(small_network(seed=2), load_mission("landing")))
    processor.roll_back()  # and a second ROLL_BACK would go on to the built-in weights
    assert processor.runs(other) and processor.identity != built_in


def test_a_lost_reply_does_not_lose_the_moment_of_cut_off(tmp_path):
    mission = load_mission("earth-mars")
    board = HostBoard(small_header(tmp_path, "earth-mars"), tmp_path)
    state = [*small_network("earth-mars").origin[:-1], mission.guidance.period / 4]
    processor = Processor(board)
    read, lost = board.read, []
    board.read = lambda timeout: read(timeout) if lost else lost.append(read(timeout)) or b""
    assert processor.step(state).burn == 0.25
    assert lost[0] and processor.health().resent_requests == 1
    assert processor.step(state).burn == 0.0
    processor.start()
    assert processor.step(state).burn == 0.25


def test_a_reset_board_is_noticed(host_board):
    with pytest.raises(BoardError, match="was reset"):
        commands(Processor(Tampered(host_board, 10, host_board.reset)))


def test_a_second_host_is_noticed(host_board):
    first, _ = Processor(host_board), Processor(host_board)
    with pytest.raises(BoardError, match="another session"):
        first.start()


@pytest.mark.parametrize(
    ("heard", "message"),
    [(b"", "silent for 2 s"), (b"login: \0", "baud rate"), (encode(Frame(Kind.HELLO | REPLY, 0, b"\x01")), "no valid")],
)
def test_no_answer_is_an_error_at_the_time_out(monkeypatch, heard, message):
    class Deaf:
        name, byte_time, now = "nowhere", 0.0, 0.0

        def write(self, content):
            pass

        def read(self, timeout):
            self.now += timeout
            return heard

    port = Deaf()
    monkeypatch.setattr("gcnet.onboard.link.time", type("Clock", (), {"monotonic": lambda: port.now}))
    with pytest.raises(BoardError, match=message):
        Processor(port, timeout=2.0)
    assert port.now == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (Kind.HELLO, lambda _: b"\x03more", "speaks version 3"),
        (Kind.HELLO, lambda _: b"\x01", "speaks version 1.*Build the firmware again"),
        (Kind.IDENTIFY, lambda payload: payload[:9], "answered IDENTIFY with 9 bytes"),
        (Kind.IDENTIFY, lambda payload: b"\x05" + payload[1:], r"start-up check \(SELF_TEST_FAILED"),
    ],
)
def test_the_handshake_refuses_other_firmware(host_board, kind, change, message):
    with pytest.raises(BoardError, match=message):
        Processor(Rewriting(host_board, kind, change))


def test_the_handshake_refuses_other_weights(host_board, header, other):
    processor = Processor(host_board)
    assert processor.identity.digest == small_network().digest
    processor.require(read_header(header))
    with pytest.raises(BoardError, match=f"other weights.*{other.checksum:08X}"):
        processor.require(other)


def test_the_same_network_with_another_cut_off_counts_as_other_weights(host_board, tmp_path):
    header = export.to_c(small_network(), tmp_path / "margin.h", mission=load_mission("landing-margin"))
    assert not Processor(host_board).runs(read_header(header))


def test_upload_and_rollback_over_a_faulty_line(host_board, header, other):
    processor = Processor(FaultyLine(host_board, "mixed", rate=0.002))
    processor.upload(other.image)
    assert commands(processor).tobytes() == CompiledNetwork(other)(STATES).tobytes()
    processor.roll_back()
    assert commands(processor).tobytes() == CompiledNetwork(header)(STATES).tobytes()
    with pytest.raises(BoardError, match="no earlier weights"):
        processor.roll_back()


def resealed(image):
    return image[:-4] + struct.pack("<I", zlib.crc32(image[:-4]))


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda image: image[:600] + bytes([image[600] ^ 1]) + image[601:], Status.CORRUPT),
        (lambda image: resealed(image[:-8] + struct.pack("<f", 3.0) + image[-4:]), Status.SELF_TEST_FAILED),
        (lambda image: image + bytes(4096), Status.TOO_LARGE),
        (lambda image: b"", Status.MALFORMED),
        (lambda _: export.to_image(small_network("transfer"), load_mission("transfer")), Status.OTHER_INTERFACE),
    ],
)
def test_a_refused_upload_leaves_the_weights_running(host_board, header, other, spoil, status):
    processor = Processor(host_board)
    with pytest.raises(BoardError, match=status.name):
        processor.upload(spoil(other.image))
    assert commands(processor).tobytes() == CompiledNetwork(header)(STATES).tobytes()


def test_an_upload_cut_short_can_be_done_again(host_board, header, other):
    def unplug():
        raise BoardError("unplugged")

    with pytest.raises(BoardError, match="unplugged"):
        Processor(Tampered(host_board, 4, unplug)).upload(other.image)
    processor = Processor(host_board)
    assert processor.runs(read_header(header))
    processor.upload(other.image)
    assert processor.runs(other)


def test_states_may_be_lists_of_integers_but_not_of_another_length(host_board):
    processor, state = Processor(host_board), [30000, 90000, 32000, 1, 2, 3, 600]
    assert processor.step(state).command.tobytes() == processor.evaluate(np.array(state, float)).command.tobytes()
    assert processor.step([np.nan] * 7).status == Status.NOT_FINITE
    with pytest.raises(InputError, match="7 values"):
        processor.step(state[:6])


@pytest.mark.parametrize("timeout", [0.0, -1.0, float("nan"), float("inf")])
def test_a_time_out_must_be_positive_and_finite(host_board, timeout):
    with pytest.raises(InputError, match="time-out"):
        Processor(host_board, timeout=timeout)


def test_a_divert_and_the_counters_cross_the_line(host_board):
    processor = Processor(host_board)
    statuses = [processor.step(state).status for state in (STATES[0], STATES[0], np.full(7, np.nan))]
    assert statuses == [Status.OK, Status.STALE, Status.NOT_FINITE]
    assert processor.divert(STATES[0, :3]) == Status.OUT_OF_REACH
    counters = processor.counters()
    assert (counters.steps, counters.stale, counters.not_finite, counters.longest_gap) == (3, 1, 1, 2)
