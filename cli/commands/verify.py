"""``gcnet verify``"""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gcnet.cli.boards import Baud, Bench, BoardDir, BoardName, Port, Timeout, Upload, difference_lines
from gcnet.cli.common import Json, RunArgument, Seed, note, print_json
from gcnet.cli.flying import (
    Csv,
    Oem,
    OemVersion,
    Substeps,
    Table,
    check_outputs,
    files_of,
    write_flight,
)
from gcnet.cli.progress import progress_bars
from gcnet.cli.storing import store
from gcnet.core.errors import InputError
from gcnet.report.flight_text import Summary, rare_text, replay_text, verdict_text

DETAILS = ("format_version", "each_flight", "telemetry", "paths")  # stored, but too long to print


def _board_text(board: Summary) -> str:
    differing, cost = board["commands_differing_from_host"], board["step_cost"]
    first = (
        f"Flown on {board['board']}: {differing:,} of {board['commands']:,} commands differ from the host's. "
        f"A step takes at most {cost['max']:,} {cost['unit']}."
    )
    return "\n".join([first, *difference_lines(board)])


def counted_text(search: Summary) -> str:
    """The verdict that follows a search for rare failures, from its summary with that of the `counted` campaign."""
    from gcnet.sim.campaigns.requirements import fewest_flights, probability_bound

    if (counted := search["counted"]) is None:
        needed = fewest_flights(search["probability"], search["confidence"])
        return f"NOT PROVEN: only counting proves, and that takes at least {needed:,} flights. Verify without --rare."
    least = probability_bound(counted["failures"], counted["flights"], counted["confidence"])
    refutes = " It shows that the search's estimate is too low." * (least > search["interval"][1])
    return f"The verdict is that of a plain count.{refutes}\n\n{verdict_text(counted)}"


def verify(
    run: RunArgument,
    flights: Annotated[
        int | None, typer.Option(min=1, help="By default, the fewest that can prove the required probability.")
    ] = None,
    seed: Seed = 0,
    conditions: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Change the requirements, errors or starts by the keys in FILE."),
    ] = None,
    rare: Annotated[
        bool, typer.Option("--rare", help="Also search for rare failing flights. Its estimate may be too low.")
    ] = False,
    replay: Annotated[
        str | None, typer.Option(metavar="SEED", help="Fly only the flight with this seed, or this name from --rare.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")] = None,
    board: BoardName = None,
    board_dir: BoardDir = None,
    port: Port = None,
    baud: Baud = None,
    upload: Upload = False,
    timeout: Timeout = 5.0,
    substeps: Substeps = 1,
    table: Table = None,
    csv: Csv = None,
    oem: Oem = None,
    oem_version: OemVersion = "3.0",
    as_json: Json = False,
) -> None:
    """Fly a Monte Carlo campaign against the mission's requirements. The exit status is 0 only if a count proves them.

    --csv and --oem write the replayed flight, the campaign's worst, or the first failure that --rare names.
    """
    from gcnet import sim
    from gcnet.core.mission.building import model_of
    from gcnet.core.run.folder import open_run
    from gcnet.ground.teachers.choice import optimum_of
    from gcnet.report.verdicts import as_stored, exported, verified
    from gcnet.sim.campaigns.rare import FLIGHTS
    from gcnet.sim.campaigns.requirements import NOT_PROVEN, fewest_flights
    from gcnet.sim.campaigns.what_if import read_conditions

    bench = Bench.of(board, board_dir, port, baud, upload, timeout)
    if replay is not None and (flights or seed or scheduler or rare):
        raise InputError(
            "--replay flies one flight from its own seed. Leave out --flights, --seed, --rare and --scheduler."
        )
    if bench and (rare or replay is not None):
        raise InputError("A board flies a plain campaign. Leave out --rare and --replay, or fly them on the host.")
    if rare and table:
        raise InputError("--rare chooses its flights, so a table of them would mislead. Leave out --table.")
    opened = open_run(run)
    mission, remarks = (opened.mission, []) if conditions is None else read_conditions(opened.mission, conditions)
    inputs = [Path(conditions) if conditions else None, *files_of(opened), *bench.files]
    check_outputs(mission, {"--table": table, "--csv": csv, "--oem": oem}, inputs, oem_version)
    for remark in remarks:
        note(remark)
    reference = replace(opened.reference(), mission=mission)
    chosen = int(replay) if replay and replay.isdecimal() and len(replay) < 30 else replay

    with exported(opened, note) as folder, progress_bars() as progress:
        header, verdict, estimate, alone = folder / f"{opened.mission.name}.h", None, None, None
        options: dict[str, Any] = {"seed": seed, "substeps": substeps, "scheduler": scheduler, "progress": progress}
        if rare:
            optimum = optimum_of(reference, progress=progress)
            estimate = sim.estimate_rare(reference, header, flights=flights or FLIGHTS, optimum=optimum, **options)
            model = model_of(mission)
            if fewest_flights(model.probability, model.confidence) <= (flights or FLIGHTS):
                verdict = sim.verify(reference, header, optimum=optimum, **options)
            chosen = next(iter(estimate.failing_flights), None) if csv or oem else None
        elif chosen is None:
            with bench.session(header, progress) if bench else nullcontext() as processor:
                verdict = verified(reference, header, flights=flights, processor=processor, table=table, **options)
            chosen = verdict.worst_seed if csv or oem else None
        if chosen is not None:
            alone = sim.replay(reference, header, chosen, optimum=optimum_of(reference), substeps=substeps)

    if estimate:
        counted = verdict.summary() if verdict else None
        good, outcome = (verdict.passed, verdict.outcome) if verdict else (False, NOT_PROVEN)
        printed = estimate.summary() | {"passed": good, "outcome": outcome, "counted": counted}
        text = f"{rare_text(printed)}\n\n{counted_text(printed)}"
        if (csv or oem) and not alone:
            note("No flight failed, so none is written.")
    elif verdict:
        stored = as_stored(verdict, reference)
        summary = {key: value for key, value in stored.items() if key not in DETAILS}
        printed, text = summary, verdict_text(summary)
        agrees = not (bench and summary["board"]["commands_differing_from_host"])
        text, good = f"{text}\n{_board_text(summary['board'])}" if bench else text, summary["passed"] and agrees
    elif alone:
        printed, text = alone.summary(), replay_text(alone.summary())
        good = alone.passed
    if as_json:
        print_json(printed)
    else:
        print(text)

    if verdict and not rare and agrees and not opened.shipped and conditions is None:
        store(opened, "verify", stored, {"flights": stored["flights"], "substeps": stored["integrator"]["substeps"]})
    if table and alone and not verdict:
        sim.write_table(alone.columns(), table)
    if alone:
        write_flight(alone.telemetry, mission, csv, oem, oem_version)
    if not good:
        raise typer.Exit(1)
