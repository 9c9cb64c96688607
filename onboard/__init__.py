"""The flight C, its firmware and the wire protocol."""

from gcnet.onboard.image import Status
from gcnet.onboard.ports import BoardError
from gcnet.onboard.processor import Processor, connect, emulate

__all__ = ["BoardError", "Processor", "Status", "connect", "emulate"]
