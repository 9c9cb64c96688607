"""A mission that a user wrote as a model in Python."""

import ast
from typing import Literal

from gcnet.core.arguments import checked
from gcnet.core.mission.schema import Table
from gcnet.core.usercode.kept import KeptFile, digest_with

FORMAT_VERSION = 2  # 1 had no `files`


@checked
class ModelMission(Table):
    """A model file with all that it reads, so that a run folder and a worker need no other file. `model_of` runs it."""

    format: Literal["gcnet model"]
    format_version: int
    name: str
    file: str
    source: str
    files: tuple[KeptFile, ...] = ()

    @classmethod
    def of(cls, name: str, file: str, source: str) -> "ModelMission":
        return cls(format="gcnet model", format_version=FORMAT_VERSION, name=name, file=file, source=source)

    def digest(self, *_tables: str) -> str:
        """SHA-256 of the code, without its comments and layout, and of its files. It has no tables to choose from."""
        return digest_with(ast.unparse(ast.parse(self.source)), self.files)
