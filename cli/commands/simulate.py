"""``gcnet simulate``"""

from enum import StrEnum
from typing import Annotated

import typer

from gcnet.cli.common import Json, RunArgument, Seed, note, print_json
from gcnet.cli.flying import (
    Csv,
    FrameOfStarts,
    Oem,
    OemVersion,
    StartsFile,
    Substeps,
    Table,
    Units,
    check_outputs,
    files_of,
    listed_starts,
    write_flight,
)
from gcnet.cli.progress import progress_bars
from gcnet.core.errors import InputError
from gcnet.report.flight_text import flights_text, own_time_note

DEFAULT_FLIGHTS, MOST_FLIGHTS = 100, 1_000_000


class Backend(StrEnum):
    C = "c"
    ONNX = "onnx"


def simulate(
    run: RunArgument,
    starts: StartsFile = None,
    units: Units = None,
    frame: FrameOfStarts = None,
    flights: Annotated[
        int | None,
        typer.Option(min=1, max=MOST_FLIGHTS, help=f"Starts to draw ({DEFAULT_FLIGHTS}), or first rows to take (all)."),
    ] = None,
    seed: Seed = 0,
    backend: Annotated[Backend, typer.Option(help="The compiled C, or onnxruntime.")] = Backend.C,
    substeps: Substeps = 1,
    table: Table = None,
    csv: Csv = None,
    oem: Oem = None,
    oem_version: OemVersion = "3.0",
    record: Annotated[int, typer.Option(min=1, help="The number of the flight that --csv and --oem write.")] = 1,
    as_json: Json = False,
) -> None:
    """Fly the exported code in closed loop, and report its miss at t* and at its own cut-off."""
    from gcnet import sim
    from gcnet.core.mission.building import model_of
    from gcnet.core.run.folder import open_run
    from gcnet.ground.teachers.choice import complete_starts, optimum_of, sample_starts
    from gcnet.report.verdicts import exported
    from gcnet.sim.campaigns.simulation import revised_starts

    opened = open_run(run)
    mission = opened.mission
    check_outputs(mission, {"--table": table, "--csv": csv, "--oem": oem}, [starts, *files_of(opened)], oem_version)
    listed = listed_starts(starts, mission, units, frame, flights)
    count = (flights or DEFAULT_FLIGHTS) if listed is None else len(listed)
    if record > count:
        raise InputError(f"--record {record} names no flight. Give a number from 1 to {count}.")

    with exported(opened, note) as folder, progress_bars() as progress:
        if listed is None:
            solved = sample_starts(opened.reference(), count, seed=seed, progress=progress)
        else:
            solved = complete_starts(opened.reference(), listed, progress=progress)
        code = folder / (mission.name + (".h" if backend is Backend.C else ".onnx"))
        if listed is None:
            solved = revised_starts(mission, code, solved, optimum_of(opened.reference(), progress=progress))
        flown = sim.fly(mission, code, solved, substeps=substeps, progress=progress)
        telemetry = sim.record(mission, code, solved[record - 1], substeps=substeps) if csv or oem else None

    if as_json:
        print_json(flown.summary())
    else:
        print(flights_text(flown.summary()) + own_time_note(model_of(mission)))
    if table:
        sim.write_table(flown.columns(), table)
    if telemetry:
        write_flight(telemetry, mission, csv, oem, oem_version)
    if flown.failed:
        raise typer.Exit(1)
