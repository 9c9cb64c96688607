"""Examples from the direct solver: flights from all over the region of starts, and a tube round each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError, NoSolutionError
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

WORK = 2.5e5  # for each trajectory of the settings, in the solver's operations; 2e8 take about a second
FLIGHTS = (1 / 1000, 1 / 60)  # fewest and most, for each of them
SAMPLES_SHARE, MOST_SAMPLES = 0.25, 2_000_000
PILOTS, CHUNK = 6, 6  # flights that measure the work, and flights a task
WIDER = 1.5  # every other start is drawn with normal values this much larger, and so reaches past the region's edge
CHECKS = 4  # starts without a flight that are tried again with no margin
TASK = "Generating examples"


class _Tried(NamedTuple):
    flights: list[Flight | None]
    work: int


def _fly(reference: Reference, starts: Array) -> _Tried:
    teacher = teacher_of(reference)
    before = teacher.transcription.work
    return _Tried([teacher.flight_from(start) for start in starts], teacher.transcription.work - before)


def _examples(reference: Reference, seed: int, task: list[tuple[int, Flight, int]]) -> list[Floats]:
    """For each flight, with its number and the count of examples wanted."""
    tube, origin = teacher_of(reference).tube, example_origin(reference)
    with threadpool_limits(1):
        made = (tube.examples(flight, count, generator(seed, Purpose.EXAMPLES, at)) for at, flight, count in task)
        return [(examples - origin).astype(np.float32) for examples in made]


def _splits(flights: int, rows: int, settings: GenerationSettings) -> Iterator[tuple[str, list[int], int]]:
    """Each split that is wanted, with the numbers of its own flights and its count of rows."""
    shares = np.array([settings.validation_share, settings.test_share])
    held_flights, held_rows = (np.cumsum(np.ceil(shares * total)).astype(int) for total in (flights, rows))
    members = np.split(np.arange(flights), held_flights.clip(0, flights - np.array([2, 1])))
    sizes = np.diff([0, *held_rows, max(rows, held_rows[1] + 1)]).tolist()
    for split, own, size in zip(("validation", "test", "training"), members, sizes, strict=True):
        if size:
            yield split, own.tolist(), size


def _reaches(reference: Reference, start: Array) -> bool:
    return bool(neighbours_of(reference).optimum(start, reference.time_of_flight))


def _chunks(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _coverage(
    reference: Reference, starts: Array, flights: list[Flight | None], scheduler: str | None
) -> dict[str, Any]:
    """Of the starts inside the region. One without a teacher's flight is unreachable only if it has no optimum."""
    failed = starts[[flight is None for flight in flights]]
    checked = failed[:CHECKS]
    lost = checked[[not found for found in map_tasks(partial(_reaches, reference), checked, scheduler=scheduler)]]
    share = len(failed) * len(lost) / max(len(checked), 1) / len(starts)
    coverage: dict[str, Any] = {"reachable_share": 1.0 - share, "warnings": []}
    if len(lost):
        states = model_of(reference.mission).states
        example = ", ".join(
            f"{name} = {value:.7g} {unit}".rstrip() for (name, unit), value in zip(states, lost[0], strict=True)
        )
        coverage["unreachable_start"] = lost[0].tolist()
        coverage["warnings"].append(
            f"No flight within the limits was found from about {share:.1%} of {len(starts)} starts in the region, such "
            f"as {example}. Flights from there will fail. Narrow the starts, or loosen the limits. `gcnet solve` names "
            "the cause if you make that the nominal start."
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
    fewest, most = (max(round(share * wanted), PILOTS) for share in FLIGHTS)
    normal = generator(seed, Purpose.SPREAD).normal(size=(most, model.start_draws))
    normal[1::2] *= WIDER
    starts = model.starts(normal) + (reference.states[0] - model.start)

    with DatasetWriter(path, reference, settings.points, rows + len(SPLITS)) as writer:
        progress(TASK, 0, most)
        fly = partial(_fly, reference)
        pilots = list(map_tasks(fly, _chunks(starts[:PILOTS], PILOTS // 2), scheduler=scheduler))
        count = int(np.clip(WORK * wanted * PILOTS / max(sum(each.work for each in pilots), 1), fewest, most))
        flights = [flight for each in pilots for flight in each.flights]
        for each in map_tasks(fly, _chunks(starts[PILOTS:count], min(CHUNK, 1 + count // 32)), scheduler=scheduler):
            flights += each.flights
            progress(TASK, len(flights), count + 1)
        coverage = _coverage(reference, starts[:count:2], flights[::2], scheduler)
        found = list(filter(None, flights))
        if len(found) < len(SPLITS):
            cause = " ".join(coverage["warnings"]) or "They do have optimal flights, but none with smooth commands."
            raise NoSolutionError(f"{model.name}: {len(found)} of {count} starts gave a flight to learn from. {cause}")

        for split, members, size in _splits(len(found), rows, settings):
            samples = size * settings.points
            tasks = _chunks([(at, found[at], -(-samples // len(members))) for at in members], 4 * CHUNK)
            made = map_tasks(partial(_examples, reference, seed), tasks, scheduler=scheduler)
            examples = np.concatenate([part for task in made for part in task])
            order = generator(seed, Purpose.SPREAD, 1 + SPLITS.index(split)).permutation(len(examples))
            writer.append(split, examples[order[:samples]].reshape(size, settings.points, -1))
        progress(TASK, count + 1, count + 1)
        writer.summary = {
            "flights": len(found),
            "rejected": count - len(found),
            "mean_margin": float(np.mean([flight.margin for flight in found])),
            "coverage": coverage,
        }
    return writer.dataset()
