"""The serial line to a board."""

import os
from typing import Protocol, runtime_checkable

import serial

from gcnet.core.errors import FlightError, InputError

DEFAULT_BAUD = 115_200
_POLL = 0.005  # s; pyserial reconfigures the device whenever its time-out changes, so it keeps this one


class BoardError(FlightError):
    """The board fell silent, was reset, or is not the one expected."""


@runtime_checkable
class Port(Protocol):
    """A stream of bytes. Once its other end is gone, `read` and `write` raise `BoardError`."""

    name: str
    byte_time: float  # seconds on the wire

    def read(self, timeout: float) -> bytes:
        """What has arrived. Waits for about `timeout` seconds at most, and may return nothing."""

    def write(self, content: bytes) -> None: ...


class SerialPort:
    """A serial device at 8N1 with no flow control, held exclusively."""

    def __init__(self, device: str, baud: int = DEFAULT_BAUD) -> None:
        if baud <= 0:
            raise InputError(f"The baud rate must be positive, not {baud}.")
        self.name = device
        self.byte_time = 10 / baud
        try:
            self._serial = serial.Serial(device, baud, timeout=_POLL, write_timeout=1.0, exclusive=True)
        except (OSError, ValueError, OverflowError) as error:
            number = getattr(error, "errno", None)
            raise InputError(
                f"{device}: cannot be opened as a serial port at {baud} baud "
                f"({os.strerror(number) if number else error}). Check the name, that no other program has it open, "
                "and that you may use it (on Debian, the group dialout)."
            ) from error

    def read(self, timeout: float) -> bytes:
        try:
            return self._serial.read(self._serial.in_waiting or 1)
        except OSError as error:
            raise self._disconnected() from error

    def write(self, content: bytes) -> None:
        try:
            self._serial.write(content)
        except serial.SerialTimeoutException:
            pass  # the same as bytes lost on the line: the request is sent again or times out
        except OSError as error:
            raise self._disconnected() from error

    def close(self) -> None:
        self._serial.close()

    def _disconnected(self) -> BoardError:
        return BoardError(f"{self.name} was disconnected. Check the cable and the board's power.")
