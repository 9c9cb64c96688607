"""Writing a run's report."""

from pathlib import Path

from gcnet.core.arguments import checked
from gcnet.core.errors import InputError
from gcnet.core.progress import Progress, silent
from gcnet.core.run.folder import MAIN_FILES, Run, open_run
from gcnet.core.system.files import write_file

OWN_MARK = b'<meta name="generator" content="gcnet '


@checked
def write_report(
    run: Run,
    path: str | Path | None = None,
    *,
    flights: int | None = None,
    pictures: str | Path | None = None,
    margins: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write the report of `run` as one HTML file, and give its path. The same run always gives the same bytes.

    By default it goes into the run's folder, or for a shipped mission to ``NAME-report.html``. A campaign that the run
    does not hold is flown now, with `flights` flights if given, and so are its margins if `margins` asks for them.
    The folder `pictures` also gets each picture as a PNG.
    """
    from gcnet.core.run.writer import adding  # these are slow to import, and `gcnet --help` imports this package
    from gcnet.report.evidence import gather
    from gcnet.report.page import render

    def write(file: Path) -> Path:
        write_file(file, render(gather(run, flights, progress, margins), None if pictures is None else Path(pictures)))
        return file

    in_folder = run.path / MAIN_FILES["report"]
    if run.shipped:
        return write(Path(path) if path else _unless_a_strangers(Path(f"{run.mission.name}-report.html")))
    if path and Path(path).resolve() != in_folder.resolve():
        return write(Path(path))
    run = open_run(run.path)  # as the folder is now, which an earlier report has changed
    with adding(run, "report") as draft:
        write(draft.main_file)
    return in_folder


def _unless_a_strangers(path: Path) -> Path:
    if path.is_file():
        with path.open("rb") as file:
            if OWN_MARK not in file.read(1024):
                raise InputError(f"{path}: is in the way, and gcnet did not write it. Name a file with --out.")
    return path
