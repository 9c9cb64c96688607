"""The two ends of the line against each other: the C firmware, and Python with the cobs and zlib libraries."""

import ctypes
import re
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gcnet.onboard.building import FIRMWARE
from gcnet.onboard.framing import MAX_PAYLOAD, Frame, Parser, encode
from gcnet.onboard.link import PROTOCOL_VERSION, REFUSED, REPLY, Kind, Refusal

PAGE = (Path(__file__).parents[2] / "docs" / "processor-in-the-loop.md").read_text()
DAMAGED = Frame(REFUSED, 0, bytes([Refusal.DAMAGED]))
HELLO = Frame(Kind.HELLO, 7, b"\x02")
frames = st.builds(Frame, st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary(max_size=MAX_PAYLOAD))


def answers(board, content):
    board.write(content if isinstance(content, bytes) else encode(content))
    return Parser().feed(board.read(0))


def refusal(sequence, reason):
    return Frame(REFUSED, sequence, bytes([reason]))


@given(st.lists(frames, max_size=3), st.binary(max_size=40), st.integers(1, 50))
def test_frames_are_found_after_noise_however_the_stream_is_cut(sent, noise, piece):
    stream, parser = noise + b"".join(map(encode, sent)), Parser()
    found = [frame for at in range(0, len(stream), piece) for frame in parser.feed(stream[at : at + piece])]
    assert [frame for frame in found if frame] == sent


@given(frames)
@example(Frame(1, 0, bytes(MAX_PAYLOAD)))
def test_c_sends_the_bytes_that_python_does(built_for_host, frame):
    library, message = built_for_host.library, ctypes.create_string_buffer(1024)
    built_for_host.write(b"")
    library.frame_begin(message, frame.kind, ctypes.c_uint32(frame.sequence))
    for byte in frame.payload:
        library.frame_add_u8(message, byte)
    library.frame_seal(message)
    library.frame_send(message)
    assert built_for_host.output() == encode(frame)


def test_c_reads_every_length_with_and_without_zeros(host_board):
    for size in range(MAX_PAYLOAD + 1):
        for filler in (b"\0", b"\xaa"):
            frame = Frame(Kind.STEP, 0x01010101, filler * size)
            assert Parser().feed(encode(frame)) == [frame]
            assert answers(host_board, frame) == [refusal(frame.sequence, Refusal.NO_SESSION)]


def test_no_flipped_bit_or_missing_byte_passes_at_either_end(host_board):
    sent = encode(Frame(Kind.STEP, 3, bytes(range(56))))
    for place in range(1, len(sent) - 1):
        for middle in [b"", *(bytes([sent[place] ^ 1 << bit]) for bit in range(8))]:
            damaged = sent[:place] + middle + sent[place + 1 :]
            assert set(Parser().feed(damaged)) == {None}
            assert set(answers(host_board, damaged)) == {DAMAGED}


def test_a_frame_over_the_limit_is_refused_at_both_ends(host_board, monkeypatch):
    long = Frame(Kind.HELLO, 1, b"\x01" * (MAX_PAYLOAD + 1))
    with pytest.raises(ValueError, match="at most 516"):
        encode(long)
    monkeypatch.setattr("gcnet.onboard.framing.MAX_PAYLOAD", MAX_PAYLOAD + 1)
    assert Parser().feed(encode(long)) == [None]
    assert answers(host_board, long) == [DAMAGED]


def test_an_endless_frame_takes_bounded_memory():
    parser = Parser()
    for _ in range(100):
        assert parser.feed(b"\x55" * 4096) == []
    assert len(parser._unfinished) < 600
    assert parser.feed(encode(HELLO)) == [None, HELLO]


def test_the_rules_of_a_session(host_board):
    assert answers(host_board, Frame(Kind.START, 8)) == [refusal(8, Refusal.NO_SESSION)]
    assert answers(host_board, HELLO) == [Frame(Kind.HELLO | REPLY, 7, b"\x02")]
    assert answers(host_board, Frame(Kind.START, 9)) == [refusal(9, Refusal.OUT_OF_ORDER)]
    assert answers(host_board, Frame(0x7E, 8)) == [refusal(8, Refusal.UNKNOWN_KIND)]
    assert answers(host_board, Frame(Kind.STEP, 9, b"short")) == [refusal(9, Refusal.WRONG_SIZE)]
    assert answers(host_board, HELLO) == [refusal(7, Refusal.OUT_OF_ORDER)]  # a stale greeting starts nothing
    assert answers(host_board, Frame(Kind.START | REPLY, 10)) == []  # an echo
    assert answers(host_board, Frame(Kind.START, 10)) == [Frame(Kind.START | REPLY, 10)]


def test_sequence_numbers_wrap(host_board):
    answers(host_board, HELLO._replace(sequence=2**32 - 1))
    assert answers(host_board, Frame(Kind.START, 0)) == [Frame(Kind.START | REPLY, 0)]


def test_the_page_c_and_python_agree_on_every_number():
    in_c = {
        name: int(value, 0)
        for name, value in re.findall(r"#define (\w+) (\w+)u", (FIRMWARE / "protocol.h").read_text())
    }
    on_page = {name: int(value, 0) for value, name in re.findall(r"^\| (0x\w\w|\d) \| `([A-Z_]+)`", PAGE, re.MULTILINE)}
    assert in_c["PROTOCOL_VERSION"] == PROTOCOL_VERSION
    assert f"version {PROTOCOL_VERSION}" in PAGE
    for prefix, numbers in (("KIND", Kind), ("REFUSED", Refusal)):
        for number in numbers:
            assert in_c[f"{prefix}_{number.name}"] == on_page[number.name] == number


def test_the_exchange_on_the_page_is_what_the_firmware_does(host_board):
    lines = re.findall(r"^(host|board) +((?:\w\w )+\w\w)", PAGE, re.MULTILINE)
    assert len(lines) >= 4
    for side, digits in lines:
        if side == "host":
            host_board.write(bytes.fromhex(digits))
        else:
            assert host_board.read(0) == bytes.fromhex(digits)
