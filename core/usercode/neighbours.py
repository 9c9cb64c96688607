"""Importing the modules beside a user's code from the mirror, apart from those of any other code."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

from gcnet.core.usercode.mirror import Mirror


class _Finder:
    """Looks beside the code, and in the folders that it adds to `sys.path`. An installed package comes first."""

    def __init__(self, mirror: Mirror) -> None:
        self.mirror, self.path_before, self.found = mirror, list(sys.path), set[str]()
        self.installed = [entry for entry in sys.path if entry and (Path(entry).resolve(),) != mirror.originals[:1]]

    def _is_installed(self, name: str) -> bool:
        if name in sys.stdlib_module_names or name in ("gcnet", "__main__"):
            return True
        spec = PathFinder.find_spec(name, self.installed) if self.mirror.originals else None  # else what is kept wins
        return bool(spec and spec.loader)

    def _beside(self, name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
        if path is None:
            folders = [str(self.mirror.folder), *(entry for entry in sys.path if entry not in self.path_before)]
        else:
            folders = list(path) if name.partition(".")[0] in self.found else []
        if not folders or (path is None and self._is_installed(name)):
            return None
        bases = [Path(folder, name.rpartition(".")[2]) for folder in folders]
        for file in (each for base in bases for each in (base / "__init__.py", Path(f"{base}.py"))):
            if (kept := self.mirror.locate(file)).is_file():
                return spec_from_file_location(name, kept)
        if packages := [str(base) for base in bases if self.mirror.locate(base).is_dir()]:
            (spec := ModuleSpec(name, None, is_package=True)).submodule_search_locations = packages
            return spec
        return None

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (spec := self._beside(name, path)) and path is None:
            self.found.add(name)
        return spec

    def namesakes(self) -> set[str]:
        """The modules that this process has imported under the names of neighbours."""
        files = os.listdir(next(filter(Path.is_dir, self.mirror.originals[:1]), self.mirror.folder))  # noqa: PTH208
        names = {file.removesuffix(".py") for file in files} & sys.modules.keys()
        return {name for name in names if not self._is_installed(name)}


def _take_out(packages: set[str]) -> dict[str, ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages] if packages else []
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def importing_from(mirror: Mirror) -> Iterator[None]:
    finder = _Finder(mirror)
    hidden = _take_out(finder.namesakes())
    sys.meta_path.insert(0, finder)
    try:
        with patch.multiple(sys, path=list(sys.path), dont_write_bytecode=True):
            yield
    finally:
        sys.meta_path.remove(finder)
        _take_out(finder.found)
        sys.modules.update(hidden)
