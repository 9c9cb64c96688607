"""Each stage as the pipeline calls it: read the run, do the work, write into the draft."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gcnet import export, ground, sim
from gcnet.cli.common import note
from gcnet.cli.settings import RunSettings
from gcnet.cli.storing import write_result
from gcnet.core import Network, load_network, save_network
from gcnet.core.mission.building import AnyMission
from gcnet.core.progress import Progress
from gcnet.core.reference.file import save_reference
from gcnet.core.run.folder import EXPORT, MISSION, Run
from gcnet.core.run.writer import Draft
from gcnet.core.system.files import write_file
from gcnet.core.system.strict_json import to_json
from gcnet.ground.teachers.direct.solving import NoFlightError
from gcnet.report import write_report
from gcnet.report.verdicts import campaign, findings_of
from gcnet.sim.campaigns.simulation import revised_starts


@dataclass(frozen=True)
class Job:
    mission: AnyMission
    settings: RunSettings
    seed: int
    scheduler: str | None
    imported: Network | None


Stage = Callable[[Job, Run, Draft, Progress], None]


def solve(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    # The mission is stored with its solution, so that one without a solution never replaces it.
    try:
        reference = ground.solve(job.mission, seed=job.seed, progress=progress)
    except NoFlightError as failure:
        if not failure.best:
            raise
        reference = failure.best
        note(f"Warning: {reference.shortfall}")
    save_reference(reference, draft.main_file)
    write_file(draft.folder / MISSION, job.mission.model_dump_json(indent=2, exclude_defaults=True) + "\n")


def generate(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    dataset = ground.generate(
        run.reference(),
        settings=job.settings.generation,
        seed=job.seed,
        progress=progress,
        path=draft.main_file,
        scheduler=job.scheduler,
    )
    draft.summary.update(dataset.summary)
    for warning in dataset.summary.get("coverage", {}).get("warnings", ()):
        note(f"Warning: {warning}")  # now, while there is still time to stop


def train(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    dataset, settings = ground.load_dataset(run.file("generate"), run.reference()), job.settings.training
    network = ground.train(dataset, settings=settings, seed=job.seed, progress=progress, checkpoint=draft.checkpoint)
    _store(network, draft, "training")
    draft.summary["device"] = settings.device


def begin(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    _store(ground.first_network(run.reference(), settings=job.settings.training, seed=job.seed), draft, "training")


def bring_in(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    assert job.imported
    _store(job.imported, draft, None)


def refine(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    cloned, reference, settings = load_network(run.file("train")), run.reference(), job.settings.refinement
    network = ground.refine(
        cloned, reference, settings=settings, seed=job.seed, progress=progress, checkpoint=draft.checkpoint
    )
    if settings.steps and not network.provenance["refinement"]["improved"]:
        note("Warning: refinement found no network better than the one it was given, so that one is kept.")
    _store(ground.with_envelope(network, reference, seed=job.seed), draft, "refinement")


def _store(network: Network, draft: Draft, origin: str | None) -> None:
    save_network(network, draft.main_file)
    facts = network.provenance.get(origin or "", {})
    facts = {key: value for key, value in facts.items() if key not in ("history", "settings", "seed")}
    draft.summary.update(facts, weights=network.weight_count, digest=network.digest)


def deliver(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    export.deliver(run.network(), job.mission, draft.folder / EXPORT, **findings_of(run))
    draft.shared.extend(f"{EXPORT}/{job.mission.name}{suffix}" for suffix in (".json", ".md"))


def simulate(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    """Fly the network before and after refinement from the same starts, whose random stream no ground stage uses."""
    starts = ground.sample_starts(run.reference(), job.settings.simulation.flights, seed=job.seed, progress=progress)
    starts = revised_starts(job.mission, _header(run), starts, ground.optimum_of(run.reference(), progress=progress))
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        header = export.to_c(load_network(run.file("train")), Path(folder, "cloned.h"))
        cloned = sim.fly(job.mission, header, starts, cut_off=False, progress=progress)
    refined = sim.fly(job.mission, _header(run), starts, progress=progress)
    write_file(draft.main_file, to_json({"cloned": cloned.to_json(), "refined": refined.to_json()}))


def verify(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    options = {"flights": job.settings.verification.flights, "seed": job.seed, "scheduler": job.scheduler}
    verdict = campaign(run.reference(), _header(run), staged=True, progress=progress, **options)
    write_result(run, draft, verdict)


def _header(run: Run) -> Path:
    return run.export_folder() / f"{run.mission.name}.h"


def report(job: Job, run: Run, draft: Draft, progress: Progress) -> None:
    write_report(run, draft.main_file, progress=progress)
