"""What a report shows: read from the run where it is stored, and flown where it is not."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from gcnet import export, sim
from gcnet.core import Network
from gcnet.core.mission.building import AnyMission
from gcnet.core.progress import Progress
from gcnet.core.run.folder import Run
from gcnet.core.run.manifest import StageRecord
from gcnet.core.run.writer import INPUTS
from gcnet.core.system.files import file_hash
from gcnet.export.delivery import budget_of
from gcnet.ground.teachers.choice import sample_starts
from gcnet.onboard.image import Header, read_header
from gcnet.report.flights import Flights, Result
from gcnet.report.verdicts import campaign, exported, margins_of
from gcnet.sim.flight.results import check_version

SEED = 0  # of what is flown for the report
MANY_STARTS, FEW_STARTS = 200, 24  # before and after refinement: by shooting, and by the direct solver


@dataclass(frozen=True, eq=False)
class Evidence:
    """`cloned` and `refined` are as a run folder stores them. `fresh` names the stages that it lacked."""

    flights: Flights
    network: Network
    cloned: Result | None
    refined: Result
    header: Header
    budget: export.Budget
    export_hashes: dict[str, str]
    stages: dict[str, StageRecord]
    preset: str | None
    fresh: tuple[str, ...]
    margins: Result | None

    @property
    def mission(self) -> AnyMission:
        return self.flights.reference.mission

    @property
    def verdict(self) -> Result:
        return self.flights.verdict

    def comparisons(self) -> list[tuple[str, Result, Result]]:
        """The same starts before and after refinement: a label, the summary, and each flight's figures."""
        at = ", at t*" * self.flights.model.cuts_off
        found = [(f"Cloned{at}", self.cloned, self.cloned["each_flight"])] if self.cloned else []
        found.append((f"Refined{at}", self.refined, self.refined["each_flight"]))
        if at and (guided := self.refined["at_cut_off"]):
            found.append(("Refined, at on-board cut-off", guided, self.refined["each_flight_at_cut_off"]))
        return found

    def history(self, stage: str) -> list[dict[str, float]]:
        """The log of ``"training"`` or ``"refinement"``; empty for a network that was not made that way."""
        return list(self.network.provenance.get(stage, {}).get("history", []))


def gather(run: Run, flights: int | None, progress: Progress, find_margins: bool = False) -> Evidence:
    """`flights` is the size of each campaign that the run lacks; None gives their usual sizes."""
    mission, reference, network = run.mission, run.reference(), run.network()
    stored_verdict, stored_flights = run.result("verify"), run.result("simulate")
    if stored_verdict:
        check_version(stored_verdict, run.file("verify"))
    if stored_flights:
        check_version(stored_flights["refined"], run.file("simulate"))
    if (stored_margins := run.result("margins")) is not None:
        check_version(stored_margins, run.file("margins"))

    usual = MANY_STARTS if reference.has_costates else FEW_STARTS
    with exported(run) as folder:
        code = folder / f"{mission.name}.h"
        verdict = stored_verdict or campaign(reference, code, flights=flights, seed=SEED, progress=progress)
        flown = stored_flights or _simulate(run, code, flights or usual, progress)
        margins = stored_margins or (margins_of(reference, code, progress=progress) if find_margins else None)
        drawn = Flights.of(reference, verdict, code)
        header = read_header(code)
        names = [f"{mission.name}{suffix}" for suffix in (".h", ".onnx", ".image")]
        judged = run.export_folder() if stored_verdict and run.has("export") else folder
        hashes = {name: file_hash(judged / name) for name in names}

    return Evidence(
        flights=drawn,
        network=network,
        cloned=flown.get("cloned"),
        refined=flown["refined"],
        header=header,
        budget=budget_of(network.layers, header.image),
        export_hashes=hashes,
        stages={name: record for name in INPUTS if name != "report" and (record := run.manifest.current(name))},
        preset=run.record("refine").preset if not run.shipped else None,
        margins=margins,
        fresh=tuple(stage for stage in ("verify", "simulate") if not run.has(stage)),
    )


def _simulate(run: Run, code: Path, count: int, progress: Progress) -> Result:
    starts = sample_starts(run.reference(), count, seed=SEED, progress=progress)
    flown = {"refined": sim.fly(run.mission, code, starts, progress=progress)}
    if cloned := run.cloned():
        with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
            header = export.to_c(cloned, Path(folder, "cloned.h"))
            flown["cloned"] = sim.fly(run.mission, header, starts, cut_off=False, progress=progress)
    return {name: result.to_json() for name, result in flown.items()}
