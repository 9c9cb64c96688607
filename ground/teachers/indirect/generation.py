"""Backward generation of optimal examples."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.arrays import Array, Flags, Floats
from gcnet.core.errors import InputError, NoSolutionError
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.core.system.parallel import map_tasks
from gcnet.ground.randomness import Purpose, generator
from gcnet.ground.settings import GenerationSettings
from gcnet.ground.teachers.dataset import SPLITS, Dataset, DatasetWriter
from gcnet.ground.teachers.indirect.examples import examples_of
from gcnet.ground.teachers.indirect.families import Arrivals, Bundle, Spread, Tube, paper_bundles

Family = Bundle | Tube | Spread

CHUNK = 1024  # trajectories a task; each holds every family, so that any part of the file is a fair sample
HAMILTONIAN_DRIFT = 1e-3  # far above the barrier's own share, of the order of the smoothing
LOWEST_RADIUS = 0.9  # of the minimum radius: examples just under it still shape the feedback above it


@dataclass(frozen=True)
class _Chunk:
    examples: Floats
    rejected: Counter[str]


def _sample_shares(family: Family, rng: np.random.Generator, count: int, settings: GenerationSettings) -> Array:
    """The times to go at which to sample each trajectory, as shares of its duration."""
    if settings.spacing == "even":
        return np.tile(np.linspace(1e-9, 1.0, settings.points), (count, 1))
    strata = (np.arange(settings.points) + rng.uniform(0.01, 1.0, (count, settings.points))) / settings.points
    if isinstance(family, Tube):
        return 0.32 + 0.68 * strata
    return np.interp(strata, [0.0, 0.04, 0.1, 0.2, 1.0], [0.0, 0.004, 0.02, 0.08, 1.03])


def faults(near: Arrivals, arrivals: Array, paths: Array) -> dict[str, Flags]:
    """Which trajectories fail each condition; each is counted under its first fault."""
    with np.errstate(invalid="ignore"):
        hamiltonian = near.canonical.hamiltonian(np.moveaxis(paths, -1, 0), near.reference.smoothing)
        drift = np.abs(hamiltonian - near.hamiltonian(arrivals)[:, None]).max(1)
        radius = np.sqrt(np.einsum("fpi,fpi->fp", paths[..., :3], paths[..., :3]).min(1)) * near.problem.length
        checks = {
            "no_valid_arrival": ~np.isfinite(arrivals).all(1) | (arrivals[:, 6 : near.problem.states] <= 0).any(1),
            "integration_failed": ~np.isfinite(drift),
            "hamiltonian_drifted": drift > HAMILTONIAN_DRIFT * (1.0 if near.problem.throttled else 1e-6 * near.size[0]),
            "under_minimum_radius": radius < LOWEST_RADIUS * near.problem.mission.objective.minimum_radius,
        }
    earlier = np.zeros(len(paths), bool)
    for name, failed in checks.items():
        checks[name], earlier = failed & ~earlier, earlier | failed
    return checks


def _generate_chunk(
    reference: Reference, families: list[Family], settings: GenerationSettings, seed: int, task: tuple[int, list[int]]
) -> _Chunk:
    index, counts = task
    near, rng = Arrivals(reference), generator(seed, Purpose.EXAMPLES, index)
    parts, rejected = [], Counter[str]()
    for family, count in zip(families, counts, strict=True):
        if not count:
            continue
        arrivals, durations = family.draw(near, rng, count)
        times_to_go = _sample_shares(family, rng, count, settings) * durations[:, None]
        if near.problem.fixed_time:  # no flight has more time to go than the whole
            times_to_go /= np.maximum(times_to_go[:, -1:] / near.duration, 1.0)
        paths = near.fly_back(arrivals, times_to_go)
        failed = faults(near, arrivals, paths)
        rejected.update({name: int(flags.sum()) for name, flags in failed.items()})
        parts.append(examples_of(reference, paths, times_to_go)[~np.any(list(failed.values()), axis=0)])
    examples = np.concatenate(parts)
    return _Chunk(examples[rng.permutation(len(examples))], rejected)


def _coverage(spread: Spread) -> dict[str, Any]:
    notes = []
    if spread.reachable < 0.99:
        notes.append(
            f"{1 - spread.reachable:.0%} of the starts tried at 1.5 times the spread have no optimal flight near the "
            "reference: part of the spread cannot reach the target. Narrow the sigmas, or add thrust or time."
        )
    if spread.error > 1.0:
        notes.append(
            f"The examples begin about {spread.error:.1f}σ from the starts that they were meant for, so they cover "
            "the spread unevenly. Narrow the sigmas, or split the mission into several."
        )
    return {"reachable_share": spread.reachable, "start_error_sigma": spread.error, "warnings": notes}


def generate(
    reference: Reference,
    *,
    settings: GenerationSettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
    path: Path | None = None,
    scheduler: str | None = None,
) -> Dataset:
    """Generate optimal trajectories around `reference`, split by trajectory for training, validation and test.

    They stream to the HDF5 file `path`; without one, to a temporary file that goes with the result.
    """
    settings = settings or GenerationSettings()
    near, summary = Arrivals(reference), dict[str, Any]()
    bundles = [bundle.narrowed(near) for bundle in paper_bundles(near)]
    families: list[Family] = [*bundles]
    totals = np.diff(np.linspace(0, settings.bundle_trajectories, len(bundles) + 1).round()).tolist()
    if settings.tube_trajectories:
        families.append(Tube.fit(near, settings.tube_width))
        totals.append(settings.tube_trajectories)
    if settings.spread_trajectories:
        spread = Spread.fit(near, generator(seed, Purpose.SPREAD), progress)
        families.append(spread)
        totals.append(settings.spread_trajectories)
        summary["coverage"] = _coverage(spread)
    wanted = int(sum(totals))
    if wanted < 10:
        raise InputError(f"generation: {wanted} trajectories are too few to split. Ask for at least 10.")

    edges = np.linspace(0, 1, -(-wanted // CHUNK) + 1)
    tasks = list(enumerate(np.diff(np.outer(edges, totals).round(), axis=0).astype(int).tolist()))
    work = partial(_generate_chunk, reference, families, settings, seed)
    rejected, done = Counter[str](), 0
    with DatasetWriter(path, reference, settings.points, wanted) as writer:
        progress("Generating examples", 0, wanted)
        for (_, counts), chunk in zip(tasks, map_tasks(work, tasks, scheduler=scheduler), strict=True):
            held_out = np.ceil(np.array([settings.validation_share, settings.test_share]) * len(chunk.examples))
            validation, test, training = np.split(chunk.examples, np.cumsum(held_out).astype(int))
            for split, examples in zip(SPLITS, (training, validation, test), strict=True):
                writer.append(split, examples)
            rejected.update(chunk.rejected)
            done += sum(counts)
            progress("Generating examples", done, wanted)
        if rejected.total() > wanted / 2:
            raise NoSolutionError(
                f"{rejected.total()} of {wanted} trajectories were rejected ({dict(+rejected)}). "
                "Narrow the sigmas in [start] or generation.tube_width, or lower the minimum radius."
            )
        writer.summary = summary | {"rejected": rejected.total(), "rejected_by_cause": dict(rejected)}
    return writer.dataset()
