"""Frames on the serial line: 0x00, COBS(kind, sequence, payload, CRC-32), 0x00. Numbers are little-endian."""

import struct
import zlib
from typing import NamedTuple

from cobs import cobs

MAX_PAYLOAD = 516
_HEADER = struct.Struct("<BI")
_CRC = struct.Struct("<I")
_MAX_BYTES = _HEADER.size + MAX_PAYLOAD + _CRC.size
_MAX_STUFFED = _MAX_BYTES + _MAX_BYTES // 254 + 1


class Frame(NamedTuple):
    kind: int
    sequence: int
    payload: bytes = b""


def encode(frame: Frame) -> bytes:
    """The bytes that carry `frame`. The leading zero ends whatever noise came before it."""
    if len(frame.payload) > MAX_PAYLOAD:
        raise ValueError(f"A frame carries at most {MAX_PAYLOAD} bytes, not {len(frame.payload)}.")
    body = _HEADER.pack(frame.kind, frame.sequence) + frame.payload
    return b"\0" + bytes(cobs.encode(body + _CRC.pack(zlib.crc32(body)))) + b"\0"


def _decode(stuffed: bytes) -> Frame | None:
    try:
        plain = cobs.decode(stuffed)
    except cobs.DecodeError:
        return None
    body, crc = plain[: -_CRC.size], plain[-_CRC.size :]
    if len(body) < _HEADER.size or len(plain) > _MAX_BYTES or crc != _CRC.pack(zlib.crc32(body)):
        return None
    kind, sequence = _HEADER.unpack_from(body)
    return Frame(kind, sequence, body[_HEADER.size :])


class Parser:
    """Finds frames in a stream of bytes, in bounded memory."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[Frame | None]:
        """The frames that `received` completes, with None for each damaged one."""
        *finished, rest = (self._unfinished + received).split(b"\0")
        self._unfinished = rest[: _MAX_STUFFED + 2]  # enough to stay too long
        return [_decode(stuffed) for stuffed in finished if stuffed]
