"""Monte Carlo campaigns: flights under the mission's dispersions, held against its requirements."""

from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Flags, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.definition import Reference
from gcnet.onboard.image import read_header
from gcnet.onboard.processor import Processor
from gcnet.sim.campaigns.audit import Audit, audit_order, audited
from gcnet.sim.campaigns.campaign import MOST_FLIGHTS, Campaign, Optimum, drawn_columns, drawn_for, flight_of
from gcnet.sim.campaigns.comparison import beside_baseline
from gcnet.sim.campaigns.diagnosis import Finding, diagnose
from gcnet.sim.campaigns.fallback import fallback_flown
from gcnet.sim.campaigns.hil import BoardInTheLoop
from gcnet.sim.campaigns.optimality import OverOptimum, cheapest_without_errors, over_optimum, with_over_optimum
from gcnet.sim.campaigns.ranking import Effect, rank
from gcnet.sim.campaigns.rare import Search, read_name
from gcnet.sim.campaigns.requirements import (
    NO_VERDICT,
    NOT_PROVEN,
    PASSED,
    Requirement,
    all_met,
    fewest_flights,
    judge,
    outcome,
    probability_bound,
    stages_of,
)
from gcnet.sim.campaigns.tally import Tally, worst_flight
from gcnet.sim.controllers.interface import Controller
from gcnet.sim.controllers.loading import Code, guidance_of, image_digest
from gcnet.sim.files.tables import growing_table
from gcnet.sim.flight.batches import STORED_SAMPLES, Batch
from gcnet.sim.flight.results import FORMAT_VERSION, Arrivals, listed
from gcnet.sim.flight.telemetry import Telemetry

KEPT_PATHS, PATH_SAMPLES = 24, 100  # the first flights are kept whole, for pictures


class Stage(NamedTuple):
    """The count after one stage of a campaign, with the confidence that the stage was given."""

    flights: int
    successes: int
    confidence: float


@checked
@dataclass(frozen=True, eq=False)
class Verdict:
    """What a campaign shows. A flight succeeds if it meets every requirement.

    `flights`, `successes` and `summary` are of all flights. `seeds`, `arrivals`, `met`, `drawn` and `columns` are of
    those kept: the first 100,000, up to 10,000 later ones that missed, and the worst and the nearest to each limit.
    `telemetry` is of the worst flight, and `paths` are of the first few. `drawn` has each flight's errors by name.
    The first `solved` starts were solved for their optimum. `diagnosis` explains each requirement that was missed in a
    campaign that did not pass. `board` says how a processor in the loop compared with the host, and `baseline` and
    `fallback` how the model's baseline and the image's simple law flew the same flights.
    """

    mission: AnyMission
    seed: int
    tally: Tally
    seeds: Integers
    arrivals: Arrivals
    requirements: tuple[Requirement, ...]
    ranking: tuple[Effect, ...]
    integrator: Audit
    worst_seed: int
    telemetry: Telemetry
    paths: tuple[Telemetry, ...] = ()
    drawn: dict[str, Array] = field(default_factory=dict)
    solved: int = MOST_FLIGHTS
    stages: tuple[Stage, ...] = ()
    diagnosis: tuple[Finding, ...] = ()
    board: dict[str, Any] | None = None
    over_optimum: OverOptimum | None = None
    baseline: dict[str, Any] | None = None
    fallback: dict[str, Any] | None = None
    image_sha256: str | None = None

    @property
    def _confidence(self) -> float:
        return self.stages[-1].confidence if self.stages else model_of(self.mission).confidence

    @property
    def flights(self) -> int:
        return self.tally.flights

    @property
    def successes(self) -> int:
        return self.tally.successes

    @property
    def met(self) -> Flags:
        return all_met(self.requirements)

    @property
    def probability_bound(self) -> float:
        """With the mission's confidence, a flight succeeds with at least this probability."""
        return probability_bound(self.successes, self.flights, self._confidence)

    @property
    def outcome(self) -> str:
        """``"passed"``, ``"failed"``, or ``"not proven"`` where the flights are too few to show either.

        It is ``"no verdict"`` where the audit found no step of the plant short enough to give the true flights.
        """
        if not self.integrator.sufficient:
            return NO_VERDICT
        found = outcome(self.successes, self.flights, model_of(self.mission).probability, self._confidence)
        relies = any(each.name == "extra_propellant" for each in self.requirements)
        unsound = relies and self.over_optimum and self.over_optimum.refuted  # which makes that limit too wide
        return NOT_PROVEN if unsound and found == PASSED else found

    @property
    def passed(self) -> bool:
        return self.outcome == PASSED

    def summary(self) -> dict[str, Any]:
        """The verdict and its statistics, as plain values in SI units."""
        model, solved, missed = model_of(self.mission), min(self.solved, self.flights), self.tally.missed
        failed = zip(self.arrivals.failed_flights(), self.seeds[self.arrivals.failed].tolist(), strict=True)
        return {
            "passed": self.passed,
            "outcome": self.outcome,
            "seed": self.seed,
            "image_sha256": self.image_sha256,
            "successes": self.successes,
            "failures": self.flights - self.successes,
            "probability_bound": self.probability_bound,
            "probability": model.probability,
            "confidence": model.confidence,
            "fewest_flights": fewest_flights(model.probability, model.confidence),
            **with_over_optimum(self.tally.statistics(), self.over_optimum),
            "failed_flights": [each | {"flight": flight_of(seed)[1] + 1} for each, seed in failed],
            "solved_starts": solved,
            "starts_without_optimum": solved - self.tally.with_optimum,
            "requirements": [each.summary() | {"missed": missed[each.name]} for each in self.requirements],
            "ranking": [asdict(effect) for effect in self.ranking],
            "integrator": self.integrator.summary(),
            "worst_seed": self.worst_seed,
            "missed_seeds": self.seeds[~self.met].tolist(),
            "stages": [stage._asdict() for stage in self.stages],
            "diagnosis": [asdict(finding) for finding in self.diagnosis],
            **{name: found for name in ("baseline", "fallback", "board") if (found := getattr(self, name))},
        }

    def columns(self, rows: Integers | None = None) -> dict[str, list[Any]]:
        """The figures of each flight that was kept, or of those in `rows`, as plain lists."""
        rows = np.arange(len(self.seeds)) if rows is None else rows
        drawn = {name: values[rows] for name, values in self.drawn.items()}
        return _columns(self.seeds[rows], self.met[rows], self.arrivals[rows], drawn)

    def to_json(self, most: int = MOST_FLIGHTS) -> dict[str, Any]:
        """The summary, each flight's figures, and the telemetry of the worst flight and of the first few.

        Beyond the first `most` flights, figures are given only for the worst and for up to a tenth as many that missed.
        """
        missed, worst = most + np.flatnonzero(~self.met[most:])[: most // 10], self.seeds.searchsorted(self.worst_seed)
        rows = np.unique([*range(min(most, len(self.seeds))), *missed, worst])
        paths = [{"seed": int(seed), **path.to_json()} for seed, path in zip(self.seeds, self.paths, strict=False)]
        details = {"each_flight": self.columns(rows), "telemetry": self.telemetry.to_json(), "paths": paths}
        return {"format_version": FORMAT_VERSION, **self.summary(), **details}


@checked
@dataclass(frozen=True, eq=False)
class Replay:
    """One flight of a campaign again, with every period recorded."""

    seed: int | str
    arrivals: Arrivals
    requirements: tuple[Requirement, ...]
    drawn: dict[str, Any]
    telemetry: Telemetry
    integrator: Audit

    @classmethod
    def of(cls, alone: Batch, seed: int | str) -> "Replay":
        def fly_with(steps: int) -> tuple[Batch, Arrivals, Integers]:
            return (batch := replace(alone, substeps=steps)), batch.fly(), np.zeros(1, int)

        found = audited(fly_with, alone.substeps, silent)
        flown, telemetry = replace(alone, substeps=found.substeps).record(0)
        return cls(seed, flown, judge(flown), drawn_for(alone), telemetry, found)

    @property
    def passed(self) -> bool:
        return bool(all_met(self.requirements)[0]) and self.integrator.sufficient

    def columns(self) -> dict[str, list[Any]]:
        """The flight's figures, as a row of its campaign's."""
        drawn = {name: np.array([value]) for name, value in self.drawn["errors"].items()}
        return _columns(np.array([self.seed]), np.array([self.passed]), self.arrivals, drawn)

    def summary(self) -> dict[str, Any]:
        requirements = [requirement.summary() for requirement in self.requirements]
        figures = self.arrivals.summary() | {"requirements": requirements, "drawn": self.drawn}
        figures["failures"] = int(not self.passed)
        return {"passed": self.passed, "flight_seed": self.seed, **figures, "integrator": self.integrator.summary()}


def _columns(seeds: Integers, met: Flags, flown: Arrivals, drawn: dict[str, Array]) -> dict[str, list[Any]]:
    errors = {f"drawn {name}": listed(values) for name, values in drawn.items()}
    return {"seed": seeds.tolist(), "met": met.tolist(), **flown.columns(), **errors}


def _plan(reference: Reference, flights: int | None, staged: bool) -> list[tuple[int, float]]:
    """The flights in all, and the confidence, of each stage."""
    model = model_of(reference.mission)
    if flights is not None:
        plan = [(flights, model.confidence)]
    elif staged:
        plan = stages_of(model.probability, model.confidence)
    else:
        plan = [(fewest_flights(model.probability, model.confidence), model.confidence)]
    if not 1 <= plan[0][0] <= MOST_FLIGHTS:
        raise InputError(
            f"A campaign has 1 to {MOST_FLIGHTS:,} flights, not {plan[0][0]:,}. "
            "Ask for another number, or lower requirements.probability."
        )
    return [stage for stage in plan if stage[0] <= MOST_FLIGHTS]


def _part_of(progress: Progress, rows: Integers, flights: int) -> Progress:
    """`progress` over a whole campaign, for the flying of these `rows`."""
    return lambda task, done, total: progress(task, int(rows[0]) + len(rows) * done // total, flights)


def _fly_in_stages(
    campaign: Campaign, plan: list[tuple[int, float]], board: BoardInTheLoop | None, table: str | Path | None
) -> tuple[Tally, tuple[Stage, ...]]:
    probability, tally, stages = campaign.model.probability, Tally(), list[Stage]()
    with growing_table(Path(table)) if table else nullcontext() as add_to_table:
        for flights, confidence in plan:
            while len(rows := tally.next_rows(flights)):
                batch, progress = campaign.flights(rows), _part_of(campaign.progress, rows, flights)
                flown = board.fly(batch)[0] if board else campaign.fly([batch], progress)[0]
                tally.add(batch, flown)
                if add_to_table:
                    drawn = drawn_columns(batch.errors, batch.durations)
                    add_to_table(_columns(batch.errors.seeds, all_met(judge(flown)), flown, drawn))
            stages.append(Stage(flights, tally.successes, confidence))
            hopeless = len(stages) > 1 and tally.successes <= probability * flights
            if hopeless or outcome(tally.successes, flights, probability, confidence) != NOT_PROVEN:
                break
    return tally, tuple(stages)


@checked
def verify(
    reference: Reference,
    code: Code,
    *,
    flights: int | None = None,
    seed: int = 0,
    optimum: Optimum | None = None,
    substeps: int = 1,
    progress: Progress = silent,
    scheduler: str | None = None,
    staged: bool = False,
    processor: Processor | None = None,
    table: str | Path | None = None,
) -> Verdict:
    """Fly `code`, an exported header or a controller, under the errors of the reference's mission.

    `flights` defaults to the fewest that can prove the required probability or, if `staged`, to up to three stages
    that share the confidence. Each flight has a seed, ``seed · 1,000,000 + i`` in the first million, which decides its
    start and all its errors. With a `processor` that runs the header, the campaign is flown on it. Every flight's
    figures are written to the CSV file `table`.
    """
    plan = _plan(reference, flights, staged)
    campaign, board = Campaign(reference, code, seed, optimum, substeps, progress, scheduler), None
    if processor:
        if isinstance(code, Controller):
            raise InputError("A board flies an exported header. Give its path instead of a controller.")
        processor.require(read_header(code))
        board = BoardInTheLoop(processor, guidance_of(code, reference.mission), None, progress)
    attempts: list[tuple[Tally, tuple[Stage, ...]]] = []

    def fly_with(steps: int) -> tuple[Batch, Arrivals, Integers]:
        campaign.substeps = steps
        attempts[:] = [_fly_in_stages(campaign, plan, board, table)]
        batch, flown = attempts[0][0].kept()
        return batch, flown, audit_order(flown)

    found = audited(fly_with, campaign.substeps, progress)
    ((tally, stages),) = attempts
    batch, flown = tally.kept()

    (calm,) = campaign.fly([cheapest_without_errors(batch, flown)], silent)
    requirements = judge(flown)
    worst = worst_flight(flown, all_met(requirements))
    kept = np.array([worst, *range(min(KEPT_PATHS, len(flown)))])
    telemetry, *paths = batch[kept].paths(flown.times[kept], [STORED_SAMPLES, *[PATH_SAMPLES] * (len(kept) - 1)])
    verdict = Verdict(
        mission=reference.mission,
        seed=seed,
        tally=tally,
        seeds=batch.errors.seeds,
        arrivals=flown,
        requirements=requirements,
        ranking=rank(campaign, tally.flights),
        integrator=found,
        worst_seed=int(batch.errors.seeds[worst]),
        telemetry=telemetry,
        paths=tuple(paths),
        drawn=drawn_columns(batch.errors, batch.durations),
        solved=campaign.solved_of(tally.flights),
        stages=stages,
        over_optimum=over_optimum(tally.first()[1], calm),
        baseline=beside_baseline(campaign, tally),
        image_sha256=image_digest(code),
        fallback=fallback_flown(campaign, tally),
        board=board.summary() if board else None,
    )
    return verdict if verdict.passed else replace(verdict, diagnosis=diagnose(campaign, tally))


@checked
def replay(
    reference: Reference, code: Code, seed: int | str, *, optimum: Optimum | None = None, substeps: int = 1
) -> Replay:
    """Fly the flight with this seed just as `verify` does, or the one with this name just as `estimate_rare` does."""
    if isinstance(seed, str):
        number, lineage = read_name(seed)
        return Replay.of(Search(Campaign(reference, code, number, optimum, substeps)).flights_of([lineage]), seed)
    number, row = flight_of(seed)
    return Replay.of(Campaign(reference, code, number, optimum, substeps).flights(np.array([row])), seed)
