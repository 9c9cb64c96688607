"""What `simulate` and `verify` share with each other and with `run`: options, files and the default campaign."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gcnet.cli.common import note
from gcnet.core.errors import InputError

if TYPE_CHECKING:
    from gcnet.core import Starts
    from gcnet.core.mission.building import AnyMission
    from gcnet.core.run.folder import Run
    from gcnet.sim import Telemetry

StartsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table, workbook or ephemeris of starts to fly.")
]
Units = Annotated[str | None, typer.Option(help="Units of the columns that state none, such as km,km/s,kg,s.")]
FrameOfStarts = Annotated[
    str | None,
    typer.Option(
        metavar="mission|inertial",
        help="The frame of the table: the mission's own, or the inertial one that it coincides with at the start.",
    ),
]
Substeps = Annotated[int, typer.Option(help="RK4 steps of the plant in each guidance period.")]
Table = Annotated[Path | None, typer.Option(metavar="FILE", help="Write each flight's figures as CSV.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write every period of one flight as CSV.")]
Oem = Annotated[Path | None, typer.Option(metavar="FILE", help="Write that flight as a CCSDS OEM; XML for .xml.")]
OemVersion = Annotated[str, typer.Option(metavar="3.0|1.0", help="The version that --oem writes. 1.0 is for GMAT.")]


def files_of(run: "Run") -> list[Path]:
    """The files that make up a run."""
    from gcnet.core.run.manifest import MANIFEST

    if run.shipped:
        return list(run.path.glob("*"))
    return [run.path / MANIFEST, *(run.path / name for stage in run.manifest.stages.values() for name in stage.files)]


def listed_starts(
    path: Path | None, mission: "AnyMission", units: str | None, frame: str | None, flights: int | None
) -> "Starts | None":
    """The first `flights` starts of a user's table, with a note on how it was read."""
    from gcnet.core.starts.file import read_starts

    if path is None:
        if units or frame:
            raise InputError("--units and --frame describe a table of starts. Name one with --starts FILE.")
        return None
    listed, account = read_starts(path, mission, units=units, frame=frame)
    note(" ".join([f"{path}: {len(listed):,} start{'s' * (len(listed) > 1)}.", *account.sentences()]))
    if flights and flights > len(listed):
        raise InputError(f"{path}: has {len(listed)} starts, fewer than --flights {flights}. Leave that option out.")
    return listed[:flights]


def check_outputs(
    mission: "AnyMission", outputs: Mapping[str, Path | None], inputs: Sequence[Path | None], oem_version: str = "3.0"
) -> None:
    """Refuse before any flight what could not be written after it, or would replace an input or a run's file."""
    from gcnet.sim.files.oem import check_oem

    if oem := outputs.get("--oem"):
        check_oem(mission, oem, oem_version)
    taken = {path.resolve() for path in inputs if path}
    for option, path in outputs.items():
        if path is None:
            continue
        special = path.exists() and not path.is_file()
        if special or path.resolve() in taken:
            cause = "is a folder, a device or a pipe" if special else "is an input, a file of the run or another output"
            raise InputError(f"{path}: {cause}. Give {option} a file of its own.")
        taken.add(path.resolve())


def write_flight(
    telemetry: "Telemetry", mission: "AnyMission", csv: Path | None, oem: Path | None, oem_version: str = "3.0"
) -> None:
    from gcnet import sim

    if csv:
        sim.write_csv(telemetry, mission, csv)
    if oem:
        sim.write_oem(telemetry, mission, oem, version=oem_version)
