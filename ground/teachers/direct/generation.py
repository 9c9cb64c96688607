"""Examples from the direct solver: flights from all over the region of starts, and a tube round each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.mission.building import model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import GenerationSettings
from gcnet.ground.teachers.dataset import SPLITS, Dataset, DatasetWriter, example_origin
from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.optima import neighbours_of
from gcnet.ground.teachers.direct.teaching import teacher_of

WORK = 4e4  # for each trajectory of the settings, in the solver's operations; 2e8 take about a second
FLIGHTS = (0.09, 0.55)  # fewest and most, times the root of those trajectories
SAMPLES_SHARE, MOST_SAMPLES = 0.125, 2_000_000
PILOTS, CHUNK, CHUNK_WORK = 6, 6, 3e8  # flights that measure the work and guide the rest; most flights and work a task
WIDER = 1.5  # every other start is drawn with normal values this much larger, and so reaches past the region's edge
CHECKS = 3  # starts without a flight that are tried again with no margin
TASK = "Generating examples"
INSTEAD = {
    "baseline": "The baseline teaches instead.",
    "nearest misses": "The flights that came nearest to the limits teach too.",
    "none": "Training goes on without examples.",
}


class _Tried(NamedTuple):
    flight: Flight | None
    nearest: Flight | None  # miss, of any guess that gave none
    work: int


def _fly(reference: Reference, known: list[Flight], starts: Array) -> list[_Tried]:
    teacher, tried = teacher_of(reference), []
    for start in starts:
        before = teacher.transcription.work
        flight = teacher.flight_from(start, known=known)
        tried.append(
            _Tried(flight, next(iter(teacher.neighbours.search.short), None), teacher.transcription.work - before)
        )
    return tried


def _under_baseline(reference: Reference, starts: Array) -> list[tuple[Flight, bool]]:
    return list(filter(None, map(teacher_of(reference).under_baseline, starts)))


def _teachers(
    reference: Reference, starts: Array, tried: list[_Tried], scheduler: str | None
) -> tuple[str, list[Flight]]:
    """The flights to learn from, and whose they are."""
    found = [each.flight for each in tried if each.flight]
    if model_of(reference.mission).baseline and 2 * len(found) < len(tried):
        tasks = map_tasks(partial(_under_baseline, reference), _chunks(starts, CHUNK), scheduler=scheduler)
        flown = [each for task in tasks for each in task]
        if flown and (len(found) < len(SPLITS) or sum(met for _, met in flown) / len(starts) > len(found) / len(tried)):
            return "baseline", [flight for flight, _ in flown]
    if len(found) < len(SPLITS):
        nearest = [each.nearest for each in tried if each.nearest and not each.flight]
        nearest.sort(key=lambda each: each.shortfall)
        found += nearest[: (len(nearest) + 1) // 2]
        return "nearest misses" if found else "none", found
    return "solver", found


def _examples(reference: Reference, seed: int, by_law: bool, task: list[tuple[int, Flight, int]]) -> list[Floats]:
    """For each flight, with its number and the count of examples wanted."""
    tube, origin = teacher_of(reference).tube, example_origin(reference)
    law = tube.form.baseline if by_law else None
    with threadpool_limits(1):
        made = (tube.examples(flight, count, generator(seed, Purpose.EXAMPLES, at), law) for at, flight, count in task)
        return [(examples - origin).astype(np.float32) for examples in made]


def _splits(flights: int, rows: int, settings: GenerationSettings) -> Iterator[tuple[str, list[int], int]]:
    """Each split that is wanted, with the numbers of its own flights and its count of rows."""
    shares = np.array([settings.validation_share, settings.test_share])
    held_flights, held_rows = (np.cumsum(np.ceil(shares * total)).astype(int) for total in (flights, rows))
    members = np.split(np.arange(flights), held_flights.clip(0, flights - np.array([2, 1])))
    members = members if flights >= len(SPLITS) else [np.arange(flights)] * len(SPLITS)
    sizes = np.diff([0, *held_rows, max(rows, held_rows[1] + 1)]).tolist()
    for split, own, size in zip(("validation", "test", "training"), members, sizes, strict=True):
        if size and flights:
            yield split, own.tolist(), size


def _out_of_reach(reference: Reference, start: Array) -> bool:
    return neighbours_of(reference).out_of_reach(start)


def _chunks(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _coverage(
    reference: Reference, starts: Array, flights: list[Flight | None], scheduler: str | None
) -> dict[str, Any]:
    """Of the starts inside the region. One without a teacher's flight counts only if it seems out of any reach."""
    failed = starts[[flight is None for flight in flights]]
    checked = failed[: CHECKS * (not reference.shortfall)]
    lost = checked[list(map_tasks(partial(_out_of_reach, reference), checked, scheduler=scheduler))]
    share = len(failed) * (len(lost) / len(checked) if len(checked) else 1.0) / len(starts)
    coverage: dict[str, Any] = {"reachable_share": 1.0 - share, "warnings": []}
    if len(lost):
        states = model_of(reference.mission).states
        example = ", ".join(
            f"{name} = {value:.7g} {unit}".rstrip() for (name, unit), value in zip(states, lost[0], strict=True)
        )
        coverage["unreachable_start"] = lost[0].tolist()
        coverage["warnings"].append(
            f"No flight within the limits was found from about {share:.1%} of {len(starts)} starts in the region, such "
            f"as {example}. There may be none, and then flights from there will fail. Narrow the starts, or "
            "loosen the limits. `gcnet solve` looks harder, and for the cause, if you make that the nominal start."
        )
    return coverage


def generate(
    reference: Reference,
    *,
    settings: GenerationSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    path: Path | None = None,
    scheduler: str | None = None,
) -> Dataset:
    """The settings' trajectories, all families together, set the work. A harder model gets fewer flights for it."""
    settings, model = settings or GenerationSettings(), model_of(reference.mission)
    wanted = settings.bundle_trajectories + settings.tube_trajectories + settings.spread_trajectories
    if wanted < 10:
        raise InputError(f"generation: {wanted} trajectories are too few to split. Ask for at least 10.")
    rows = max(int(min(SAMPLES_SHARE * wanted, MOST_SAMPLES / settings.points)), 10)
    fewest, most = (max(round(share * wanted**0.5), PILOTS) for share in FLIGHTS)
    normal = generator(seed, Purpose.SPREAD).normal(size=(most, model.start_draws))
    normal[1::2] *= WIDER
    starts = model.starts(normal) + (reference.states[0] - model.start)
    starts[0] = reference.states[0]

    with DatasetWriter(path, reference, settings.points, rows + len(SPLITS)) as writer:
        progress(TASK, 0, most)
        tried = _fly(reference, [], starts[:1])  # the nominal flight guides the pilots, and they the rest
        known = [each.flight for each in tried if each.flight]
        for task in map_tasks(partial(_fly, reference, known), _chunks(starts[1:PILOTS], 1), scheduler=scheduler):
            tried += task
            progress(TASK, len(tried), most + 1)
        known, work = [each.flight for each in tried if each.flight], 1 + sum(each.work for each in tried) / PILOTS
        count = int(np.clip(WORK * wanted / work, fewest if known else PILOTS, most))
        tasks = _chunks(starts[PILOTS:count], int(np.clip(CHUNK_WORK / work, 1, CHUNK)))
        for task in map_tasks(partial(_fly, reference, known), tasks, scheduler=scheduler):
            tried += task
            progress(TASK, len(tried), count + 1)
        coverage = _coverage(reference, starts[:count:2], [each.flight for each in tried[::2]], scheduler)
        teacher, found = _teachers(reference, starts, tried, scheduler)
        solved = sum(bool(each.flight) for each in tried)
        if teacher != "solver":
            coverage["warnings"].append(
                f"Only {solved} of {count} starts gave a flight to learn from. {INSTEAD[teacher]}"
            )

        for split, members, size in _splits(len(found), rows, settings):
            samples = size * settings.points
            tasks = _chunks([(at, found[at], -(-samples // len(members))) for at in members], 2 * CHUNK)
            made = map_tasks(partial(_examples, reference, seed, teacher == "baseline"), tasks, scheduler=scheduler)
            examples = np.concatenate([part for task in made for part in task])
            order = generator(seed, Purpose.SPREAD, 1 + SPLITS.index(split)).permutation(len(examples))
            writer.append(split, examples[order[:samples]].reshape(size, settings.points, -1))
        progress(TASK, count + 1, count + 1)
        writer.summary = {
            "flights": len(found),
            "teacher": teacher,
            "rejected": count - solved,
            "mean_margin": float(np.mean([flight.margin for flight in found] or [0.0])),
            "coverage": coverage,
        }
    return writer.dataset()
