"""The files that a user's code reads or imports, as a mission holds them."""

import base64
import hashlib
from collections.abc import Iterable
from typing import Self

from pydantic import BaseModel, ConfigDict

MOST_BYTES = 16 * 2**20  # in all; they go to a worker with each task
MOST_FILES = 256


class KeptFile(BaseModel):
    """`name` is relative to the code's own file, or absolute where the code names it so."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    sha256: str
    base64: str

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        return cls(name=name, sha256=hashlib.sha256(content).hexdigest(), base64=base64.b64encode(content).decode())

    @property
    def content(self) -> bytes:
        return base64.b64decode(self.base64)


def digest_with(text: str, files: Iterable[KeptFile]) -> str:
    """SHA-256 of code and its files. With no files, it is that of the text alone."""
    return hashlib.sha256("\0".join([text, *(f"{file.name}\0{file.sha256}" for file in files)]).encode()).hexdigest()
