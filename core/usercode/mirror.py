"""A scratch folder that stands in for the user's disk, and holds only the files that are kept."""

import os
import site
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import NoReturn

from gcnet.core.errors import InputError
from gcnet.core.usercode.kept import MOST_BYTES, MOST_FILES, KeptFile

DEPTH = 12  # folders above the code's own, which ".." can reach
INSTALLED: tuple[str | Path, ...] = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    Path(__file__).parents[1],
    "/proc",  # libraries ask these about the processor
    "/sys",
)


class Mirror:
    """With `originals`, the folders that relative names refer to, it copies each file when that is first asked for."""

    def __init__(self, scratch: Path, kept: Iterable[KeptFile], originals: tuple[Path, ...]) -> None:
        self.scratch, self.originals = scratch, originals
        self.folder = scratch.joinpath(*"_" * DEPTH)
        self.folder.mkdir(parents=True)
        self.files: dict[str, KeptFile] = {}
        self.refusal: InputError | None = None
        self._written: set[Path] = set()
        self._size = 0
        for file in kept:
            self._keep(file)

    def refuse(self, message: str) -> NoReturn:
        """The refusal is remembered, since the user's code may catch it."""
        self.refusal = InputError(message)
        raise self.refusal

    def holds(self, file: str) -> bool:
        return file.startswith(str(self.scratch))

    def serves(self, frame: FrameType | None) -> bool:
        """Whether `frame` works for the user's code, and neither for this package nor for the import of a library."""
        while frame and not self.holds(frame.f_code.co_filename):
            if frame.f_code.co_name == "_find_and_load" or frame.f_globals.get("__package__") == __package__:
                return False
            frame = frame.f_back
        return frame is not None

    def locate(self, asked: str | Path, *, reads: bool = True) -> Path:
        """What the user's code gets when it asks for a path."""
        path = Path(os.path.abspath(asked))  # noqa: PTH100  (it also takes out "..", and follows no link)
        if not path.is_relative_to(self.scratch):
            if not reads:
                self._written.add(path)
            if os.path.isdir(path) or not self.is_input(path):  # noqa: PTH112  (it never raises)
                return path
        place = self._place(name := self.name_of(path))
        if not os.path.lexists(place) and place.suffix != ".pyc":
            self._fetch(name if reads else str(Path(name).parent))
        return place

    def name_of(self, path: Path) -> str:
        if path.is_relative_to(root := self.scratch / "root"):
            return str("/" / path.relative_to(root))
        return os.path.relpath(path, self.folder) if path.is_relative_to(self.scratch) else str(path)

    def missed(self, path: str) -> bool:
        """Whether an absolute path names a file of the user's that was never asked for."""
        return os.path.isfile(path) and self.is_input(Path(path)) and os.path.normpath(path) not in self.files  # noqa: PTH113

    def is_input(self, path: Path) -> bool:
        """Whether it is the user's, and neither a part of the installation nor something that the code wrote."""
        return path not in self._written and not any(map(path.is_relative_to, INSTALLED))

    def _place(self, name: str) -> Path:
        place = self.scratch / f"root{name}" if name.startswith("/") else self.folder / name
        return Path(os.path.normpath(place))

    def _fetch(self, name: str) -> None:
        original = next(filter(os.path.exists, (folder / name for folder in self.originals)), None)
        if original is None:
            return
        if original.is_dir():
            self._place(name).mkdir(parents=True, exist_ok=True)
            return
        if not original.is_file():
            self.refuse(f"{name} is a device or a pipe, which a run cannot keep. Save its data in a file.")
        if self._size + original.stat().st_size > MOST_BYTES or len(self.files) >= MOST_FILES:
            self.refuse(
                f"with {name}, it reads more than a run keeps: {MOST_FILES} files, of {MOST_BYTES // 2**20} MiB "
                "in all. Save only the values that it needs in a smaller file."
            )
        self._keep(KeptFile.of(name, original.read_bytes()))

    def _keep(self, file: KeptFile) -> None:
        if not (place := self._place(file.name)).is_relative_to(self.scratch):
            raise InputError(f"{file.name}: is over {DEPTH} folders up. Move it nearer to the code that reads it.")
        place.parent.mkdir(parents=True, exist_ok=True)
        self._size += place.write_bytes(file.content)
        self.files[file.name] = file
