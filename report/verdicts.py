"""A run's flight code and the verdict on it, as the commands and the report both get them."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gcnet import export, sim
from gcnet.core import InputError, Reference, Run
from gcnet.core.progress import Progress
from gcnet.ground.teachers.choice import margin_propellant, optimum_of


def has_todays_export(run: Run) -> bool:
    """Whether the run holds flight code that can be flown. The first release's images have format 1."""
    return run.has("export") and (run.export_folder() / f"{run.mission.name}.image").read_bytes()[4] > 1


@contextmanager
def exported(run: Run, note: Callable[[str], None] | None = None) -> Iterator[Path]:
    """The folder with ``<mission name>.h`` and the other exports; a temporary one where the run has none."""
    if has_todays_export(run):
        yield run.export_folder()
        return
    if note and run.has("export"):
        note(
            f"{run.export_folder()} has the first release's flight code. A new export of its network is flown instead."
        )
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        export.deliver(run.network(), run.mission, Path(folder), name=run.mission.name)
        yield Path(folder)


def verified(reference: Reference, header: Path, *, progress: Progress, **options: Any) -> sim.Verdict:
    """As `gcnet verify` does. `options` go to `sim.verify`."""
    return sim.verify(reference, header, optimum=optimum_of(reference, progress=progress), progress=progress, **options)


def as_stored(verdict: sim.Verdict, reference: Reference) -> dict[str, Any]:
    """What verification.json holds."""
    return verdict.to_json() | {"margin_propellant_kg": margin_propellant(reference)}


def campaign(reference: Reference, header: Path, *, progress: Progress, **options: Any) -> dict[str, Any]:
    return as_stored(verified(reference, header, progress=progress, **options), reference)


def margins_of(reference: Reference, header: Path, *, progress: Progress, **options: Any) -> dict[str, Any]:
    """What margins.json holds. `options` go to `sim.find_margins`."""
    optimum = optimum_of(reference, progress=progress)
    return sim.find_margins(reference, header, optimum=optimum, progress=progress, **options).summary()


def findings_of(run: Run) -> dict[str, Any]:
    """The run's verdict and margins, for `export.deliver`. A file that is gone or altered gives none."""
    found = {}
    for name, stage in (("verdict", "verify"), ("margins", "margins")):
        with suppress(InputError):
            found[name] = run.result(stage)
    return found


def new_findings(run: Run, names: Iterable[str], progress: Progress) -> dict[str, Any]:
    """The same, by flying today's export. A shipped mission has no folder that could keep them."""
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        header = export.to_c(run.network(), Path(folder, "guidance.h"), mission=run.mission)
        finders = {"verdict": campaign, "margins": margins_of}
        return {name: finders[name](run.reference(), header, progress=progress) for name in names}
