"""``gcnet hil``"""

import os
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gcnet.cli.boards import Baud, Bench, BoardDir, BoardName, Port, Timeout, Upload, difference_lines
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
from gcnet.report.flight_text import Summary, figures, where_judged

if TYPE_CHECKING:
    from gcnet.core.mission.building import AnyMission
    from gcnet.sim import Telemetry

MOST_FLIGHTS = 10_000


class Pacing(StrEnum):
    LOCK_STEP = "lock-step"
    REAL_TIME = "real-time"


def hil(
    run: RunArgument,
    board: BoardName = None,
    board_dir: BoardDir = None,
    port: Port = None,
    save_firmware: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write the firmware: as ELF, or raw to a .bin file.")
    ] = None,
    baud: Baud = None,
    upload: Upload = False,
    starts: StartsFile = None,
    units: Units = None,
    frame: FrameOfStarts = None,
    flights: Annotated[
        int | None, typer.Option(min=1, max=MOST_FLIGHTS, help="Starts to draw (1), or first rows to take (all).")
    ] = None,
    no_errors: Annotated[bool, typer.Option("--no-errors", help="Fly without the mission's errors.")] = False,
    seed: Seed = 0,
    last_periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Fly only the approach, from about N periods before arrival.")
    ] = None,
    clock_mhz: Annotated[float | None, typer.Option(help="Judge deadlines at this rate, not the board's own.")] = None,
    pacing: Annotated[Pacing, typer.Option(help="Wait for the board, or follow the wall clock.")] = Pacing.LOCK_STEP,
    speed: Annotated[float | None, typer.Option(help="Run real-time pacing this many times as fast (1).")] = None,
    timeout: Timeout = 5.0,
    substeps: Substeps = 1,
    table: Table = None,
    csv: Csv = None,
    oem: Oem = None,
    oem_version: OemVersion = "3.0",
    as_json: Json = False,
) -> None:
    """Fly with a processor in the loop, under the mission's errors, and compare each command with the host's."""
    bench = Bench.of(board, board_dir, port, baud, upload, timeout)
    if not bench:
        raise InputError("Give exactly one of --board NAME, --board-dir DIR and --port DEVICE.")
    if save_firmware and (port is not None or table or csv or oem):
        raise InputError("--save-firmware only builds. Give it with --board or --board-dir, and fly afterwards.")
    if last_periods and ((flights or 1) != 1 or seed or starts):
        raise InputError("--last-periods starts on the reference. Leave out --flights, --seed and --starts.")
    if speed is not None and pacing is not Pacing.REAL_TIME:
        raise InputError("--speed is for real-time pacing. Add --pacing real-time, or leave it out.")

    from gcnet import sim
    from gcnet.core.run.folder import open_run
    from gcnet.ground.teachers.choice import complete_starts, sample_starts
    from gcnet.onboard.building import build_firmware, flash_command
    from gcnet.onboard.image import read_header
    from gcnet.report.verdicts import exported
    from gcnet.sim.campaigns.hil import InterruptedFlightError, approach, check_timing, fly_on_board

    clock = None if clock_mhz is None else clock_mhz * 1e6
    real_time = 1.0 if pacing is Pacing.REAL_TIME and speed is None else speed
    check_timing(clock, real_time)
    opened = open_run(run)
    mission = opened.mission
    outputs = {"--save-firmware": save_firmware, "--table": table, "--csv": csv, "--oem": oem}
    check_outputs(mission, outputs, [starts, *files_of(opened), *bench.files], oem_version)
    listed = listed_starts(starts, mission, units, frame, flights)

    with exported(opened, note) as folder, progress_bars() as progress:
        header = folder / f"{mission.name}.h"
        if (target := bench.board) and save_firmware:
            build_firmware(read_header(header), target, save_firmware)
            flash = flash_command(target, save_firmware)
            if as_json:
                return print_json({"firmware": save_firmware} | ({"flash_command": flash} if flash else {}))
            return print(f"Wrote {save_firmware}." + (f" Load it onto the board with:\n  {flash}" if flash else ""))
        if last_periods:
            solved = approach(opened.reference(), last_periods)
        elif listed is None:
            solved = sample_starts(opened.reference(), flights or 1, seed=seed, progress=progress)
        else:
            solved = complete_starts(opened.reference(), listed, progress=progress)
        try:
            with bench.session(header, progress) as processor:
                flown = fly_on_board(
                    mission,
                    header,
                    processor,
                    solved,
                    clock=clock,
                    real_time=real_time,
                    substeps=substeps,
                    seed=None if no_errors or last_periods else seed,
                    progress=progress,
                )
        except InterruptedFlightError as error:
            _keep(error.telemetry, mission, csv)
            raise

    if as_json:
        print_json(flown.summary())
    else:
        print(_text(flown.summary()))
    if table:
        sim.write_table(flown.arrivals.columns(), table)
    write_flight(flown.telemetry, mission, csv, oem, oem_version)
    if flown.failed:
        raise typer.Exit(1)


def _keep(telemetry: "Telemetry", mission: "AnyMission", csv: Path | None) -> None:
    """Write an interrupted flight, to a new file if the user named none or theirs cannot be written."""
    if csv is None:
        handle, name = tempfile.mkstemp(prefix="gcnet-hil-", suffix=".csv")
        os.close(handle)
    path = csv or Path(name)
    try:
        write_flight(telemetry, mission, path, None)
    except InputError as error:
        note(str(error))
        if csv:
            _keep(telemetry, mission, None)
    else:
        note(f"The telemetry so far is in {path}.")


def _text(summary: Summary) -> str:
    cost, flights, differing = summary["step_cost"], summary["flights"], summary["commands_differing_from_host"]
    emulated = ", at one cycle an instruction" * (cost["unit"] == "instructions")
    rows = {
        "Commands": f"{summary['commands']:,}, of which {differing:,} differ from the host's",
        f"{cost['unit'].capitalize()} a step": f"{cost['min']:,} to {cost['max']:,}",
        "Missed deadlines": f"{summary['missed_deadlines']:,} at {summary['clock_hz'] / 1e6:g} MHz{emulated}; "
        f"the worst step takes {100 * summary['worst_share_of_period']:.3g}% of the period",
        "Stack high-water mark": f"{summary['stack_high_water_bytes']:,} of {summary['stack_size_bytes']:,} bytes",
        "Link": f"{summary['resent_requests']:,} requests sent again, {summary['damaged_frames']:,} arrived damaged",
        "Pacing": f"{summary['pacing']}, {summary['wall_time_s']:,.1f} s"
        + ("" if summary["late_replies"] is None else f", {summary['late_replies']:,} late replies"),
    }
    lines = [f"{summary['board']}, with weights {summary['weights_checksum']}"]
    lines += [f"  {label:<24}{value}" for label, value in rows.items()]
    lines += ["", *figures(f"{flights:,} flight{'s' * (flights > 1)}, {where_judged(summary)}", summary)]
    if unended := summary["unended_flights"]:
        lines.append(f"FAILED: {unended:,} never ended, and count as they were at the latest time allowed.")
    if summary["missed_deadlines"]:
        lines.append("WARNING: steps outlast the period. Use a faster clock, a smaller network or a longer period.")
    if summary["stack_high_water_bytes"] >= summary["stack_size_bytes"]:
        lines.append("WARNING: the stack overflowed. Raise firmware_stack_size in the board's linker script.")
    return "\n".join([*lines, *difference_lines(summary)])
