"""Running a user's file among its kept files, and giving each fault in it a line and a remedy."""

import ast
import io
import os
import sys
import tempfile
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Self, TypeVar

from gcnet.core.errors import InputError
from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import UserAcceleration, UserLimits
from gcnet.core.usercode.chance import Chance
from gcnet.core.usercode.kept import KeptFile
from gcnet.core.usercode.mirror import Mirror
from gcnet.core.usercode.neighbours import importing_from
from gcnet.core.usercode.reading import reading_from

MODULE = "gcnet_user_code"
LOADINGS_AFTER_A_DRAW = 16  # an unseeded toss of a coin would pass one comparison in two
_one_at_a_time = threading.RLock()  # the working folder and the imported modules are the whole process's


class PlacedError(InputError):
    """It already names its file and line."""


class Program(ABC):
    """One loading of a user's code. It reads the originals if given their `folder`, and else only the kept files."""

    for_chance: str  # what to do instead of drawing a random number

    def __init__(
        self, code: ModelMission | UserAcceleration | UserLimits, folder: Path | None = None, *, quiet: bool = False
    ) -> None:
        self.file, self.text, self.tree = code.file, code.source, ast.Module([], [])
        self._prints = io.StringIO() if quiet else sys.stderr  # standard output is for the command's result
        self._kept, self._originals = code.files, (folder.resolve(), Path.cwd()) if folder else ()

    @abstractmethod
    def remedy(self, error: BaseException) -> str:
        """For an error in the user's code that is particular to its kind."""

    @contextmanager
    def running(self) -> Iterator[Self]:
        """`run`, and every call of the user's functions, belong in this block."""
        with _one_at_a_time, tempfile.TemporaryDirectory(prefix="gcnet-") as scratch, ExitStack() as stack:
            self._mirror = mirror = Mirror(Path(scratch).resolve(), self._kept, self._originals)
            self._main, self.chance = mirror.folder / Path(self.file).name, Chance(mirror, self.for_chance)
            self._main.write_text(self.text, encoding="utf-8")
            for surroundings in (importing_from(mirror), reading_from(mirror), self.chance.fresh_generators()):
                stack.enter_context(surroundings)
            yield self

    def run(self) -> ModuleType:
        module = sys.modules[MODULE] = ModuleType(MODULE)  # dataclasses look their module up by name
        module.__file__ = str(self._main)
        with self.blaming():
            self.tree = ast.parse(self.text, module.__file__)
            exec(compile(self.tree, module.__file__, "exec", dont_inherit=True), vars(module))
        self.chance.in_functions = True
        return module

    def files_read(self) -> tuple[KeptFile, ...]:
        """Compiled code reads unseen, and by an absolute path it would go on reading the original."""
        files = self._mirror.files
        modules = {name: file.content for name, file in files.items() if name.endswith(".py")}
        modules[self.file] = self.text.encode()
        for file, line, path in ((file, *found) for file, text in modules.items() for found in _absolute_paths(text)):
            if self._mirror.missed(path):
                raise InputError(
                    f"{file}, line {line}: names {path}, which was not opened through Python, so a run cannot keep it. "
                    "Read it with `open`, or remove its name."
                )
        return tuple(files[name] for name in sorted(files))

    @contextmanager
    def blaming(self, argument: str = "", key: str = "") -> Iterator[None]:
        """Report a failure in the block at the user's line that raised it, or else where `argument` is declared."""
        try:
            with redirect_stdout(self._prints), self.chance.watching():
                yield
            if self._mirror.refusal:
                raise self._mirror.refusal
        except PlacedError:
            raise
        except (Exception, SystemExit) as raised:
            error = self._mirror.refusal or raised
            places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
            places += [(error.filename or "", error.lineno or 0)] if isinstance(error, SyntaxError) else []
            own = [(self._shown(file), line) for file, line in places if self._mirror.holds(file)]
            file, line = own[-1] if own else (self.file, 0)
            if file == self.file:
                line = self.line_of(error, argument, key, line) or 0
            place = [f"{file}, line {line}" if line else file, f"{argument}[{key!r}]" if key else argument]
            message = self.explained(error).replace(f"{self._mirror.folder}/", "")
            message = message.replace(f"{self._mirror.scratch}/root/", "/")
            raise PlacedError(": ".join([*filter(None, place), message])) from error

    def line_of(self, error: BaseException, argument: str, key: str, raised_at: int) -> int | None:
        """The line to blame. `raised_at` is 0 if none of the user's lines raised the error."""
        return raised_at

    def explained(self, error: BaseException) -> str:
        while not isinstance(error, InputError) and isinstance(error.__cause__, InputError):
            error = error.__cause__  # numpy wraps what a formula refused
        if isinstance(error, InputError):
            return str(error)
        if isinstance(error, ImportError) and not (error.name or "").startswith("gcnet"):
            remedy = "Install that package beside gcnet, or put its .py file beside this one."
        elif isinstance(error, OSError):
            remedy = "Put the file beside this one, and open it through Python, as `open` and numpy do."
        else:
            remedy = self.remedy(error)
        if isinstance(error, ImportError | OSError) and not self._originals:
            remedy += " If this is a run that has no copy of it, give `gcnet run` the mission's own file again."
        text = error.msg if isinstance(error, SyntaxError) else str(error).strip().partition("\n")[0]
        return f"{type(error).__name__}: {text.rstrip('.:')}. {remedy}"

    def _shown(self, file: str) -> str:
        if file == str(self._main):
            return self.file
        return os.path.normpath(Path(self.file).parent / self._mirror.name_of(Path(file)))


def _absolute_paths(text: bytes) -> Iterator[tuple[int, str]]:
    """Those that a module spells out, with their lines, but for what it does only as a script."""
    try:
        statements = ast.parse(text).body
    except (SyntaxError, ValueError):  # it was read as data
        return
    for statement in statements:
        if not (isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test)):
            for node in ast.walk(statement):
                if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.startswith("/"):
                    yield node.lineno, node.value


Code = TypeVar("Code", ModelMission, UserAcceleration, UserLimits)
Kind = TypeVar("Kind", bound=Program)


def with_its_files(
    code: Code, folder: Path, kind: type[Kind], formulas: Callable[[Kind], list[object]]
) -> tuple[Code, list[object]]:
    """`code` with all that it reads from `folder` and elsewhere, and its `formulas`, which that alone must repeat."""
    with kind(code, folder).running() as first:
        stated = formulas(first)
    code = code.model_copy(update={"files": first.files_read()})
    for _ in range(LOADINGS_AFTER_A_DRAW if first.chance.drew else 1):
        with kind(code, quiet=True).running() as again:
            if formulas(again) != stated:
                raise InputError(
                    f"{code.file}: gives other formulas each time that it is loaded, as from the clock or a random "
                    f"draw with no seed. Write the value into the file. {kind.for_chance}"
                )
    return code, stated
