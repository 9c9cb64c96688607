"""Requests that run exactly once on the board, over a line that drops, corrupts and repeats bytes."""

import math
import secrets
import time
from enum import IntEnum

from gcnet.core.errors import InputError
from gcnet.onboard.framing import Frame, Parser, encode
from gcnet.onboard.ports import BoardError, Port

PROTOCOL_VERSION = 2
DEFAULT_TIMEOUT = 5.0
REPLY = 0x80
REFUSED = 0xFF

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 1.0  # s of silence before a request is sent again
_QUIET = 0.002  # s; lets the board finish talking, since a UART without a FIFO loses what arrives meanwhile


class Kind(IntEnum):
    HELLO = 0x01
    IDENTIFY = 0x02
    START = 0x03
    STEP = 0x04
    EVALUATE = 0x05
    HEALTH = 0x06
    DIVERT = 0x07
    COUNTERS = 0x08
    UPLOAD_BEGIN = 0x10
    UPLOAD_CHUNK = 0x11
    ACTIVATE = 0x12
    ROLL_BACK = 0x13


class Refusal(IntEnum):
    DAMAGED = 1
    NO_SESSION = 2
    OUT_OF_ORDER = 3
    UNKNOWN_KIND = 4
    WRONG_SIZE = 5


_EXPLANATIONS: dict[int, str] = {
    Refusal.NO_SESSION: "was reset, and has lost the state of its guidance. Check its power and its watchdog",
    Refusal.OUT_OF_ORDER: "is in another session. Check that no other program talks to it",
    Refusal.UNKNOWN_KIND: "does not know the request. Export and build its firmware again with this version of gcnet",
    Refusal.WRONG_SIZE: "expects a request of another size. Check that its firmware is for this mission",
}


class Link:
    """One session with a board: a request, then its reply. `resent` counts the requests that were sent again."""

    def __init__(self, port: Port, timeout: float = DEFAULT_TIMEOUT) -> None:
        if not (math.isfinite(timeout) and timeout > 0):
            raise InputError(f"The time-out must be a positive number of seconds, not {timeout}.")
        self.port, self.timeout = port, timeout
        self.resent = 0
        self._parser = Parser()
        self._sequence = secrets.randbits(32)  # so that nothing left over from another session is taken for a reply

    def greet(self, boot_time: float = 0.0) -> None:
        """Open the session, and check that the board speaks this version of the protocol."""
        reply = self._exchange(Kind.HELLO, bytes([PROTOCOL_VERSION]), self.timeout + boot_time)
        self.resent = 0  # a board that is still booting misses its first bytes
        if reply[:1] != bytes([PROTOCOL_VERSION]):
            raise BoardError(
                f"The board on {self.port.name} speaks version {reply[0] if reply else 'unknown'} of the protocol, and "
                f"this gcnet speaks {PROTOCOL_VERSION}. Build the firmware again with this gcnet."
            )

    def request(self, kind: Kind, payload: bytes = b"") -> bytes:
        """The payload of the board's reply."""
        return self._exchange(kind, payload, self.timeout)

    def _exchange(self, kind: Kind, payload: bytes, timeout: float) -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        request = encode(Frame(kind, self._sequence, payload))
        on_wire = len(request) * self.port.byte_time
        wait, heard = min(_FIRST_RETRY, timeout / 4), False
        now = time.monotonic()
        deadline, retry = now + on_wire + timeout, now + on_wire + wait
        self.port.write(request)
        while True:
            received = self.port.read(max(min(retry, deadline) - now, 0.0))
            heard |= bool(received)
            now = time.monotonic()
            for frame in self._parser.feed(received):
                if frame is None or (frame.kind, frame.payload) == (REFUSED, bytes([Refusal.DAMAGED])):
                    retry = min(retry, now + on_wire + _QUIET)
                elif frame.sequence == self._sequence and frame.kind == kind | REPLY:
                    return frame.payload
                elif frame.sequence == self._sequence and frame.kind == REFUSED:
                    raise self._refused(kind, frame.payload)
            if now >= deadline:
                raise self._timed_out(kind, timeout, heard)
            if now >= retry:
                self.port.write(request)
                self.resent += 1
                wait = min(2 * wait, _LONGEST_RETRY, timeout / 4)
                retry = now + on_wire + wait

    def _refused(self, kind: Kind, payload: bytes) -> BoardError:
        reason = payload[0] if payload else 0
        explanation = _EXPLANATIONS.get(reason, f"refused {kind.name} for the unknown reason {reason}")
        return BoardError(f"The board on {self.port.name} {explanation}.")

    def _timed_out(self, kind: Kind, timeout: float, heard: bool) -> BoardError:
        if heard:
            return BoardError(
                f"The board on {self.port.name} sent bytes but no valid reply to {kind.name} for {timeout:g} s. "
                "Check the baud rate, the cable, and that it runs gcnet's firmware."
            )
        return BoardError(
            f"The board on {self.port.name} was silent for {timeout:g} s after {kind.name}. "
            "Check that it is powered and runs gcnet's firmware, or allow a longer time-out."
        )
