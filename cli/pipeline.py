"""Chaining the stages in a run folder, skipping those that are up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gcnet import export, ground
from gcnet.cli import stages
from gcnet.cli.common import note
from gcnet.cli.progress import progress_bars
from gcnet.cli.settings import Options, Request
from gcnet.core import InputError, Mission, Network, load_network
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.run.folder import EXPORT, MAIN_FILES, open_run
from gcnet.core.run.manifest import MANIFEST, StageRecord, digest_of
from gcnet.core.run.writer import INPUTS, RunWriter, writing
from gcnet.core.system.compiler import load_library
from gcnet.ground.cloning import need_torch
from gcnet.ground.presets import is_ideal
from gcnet.report.run_text import duration

# Runs of the first format do not list these, nor the optimiser "auto", and stay up to date all the same.
LATER_SETTINGS = ("updates", "failure_margin", "judged_flights", "weak_actuators")
NEURAL_ODE = "levenberg-marquardt"
NEED_A_COMPILER = {"train", "refine", "export", "simulate", "verify"}


@dataclass(frozen=True)
class Step:
    """A stage with all that decides its result. If `settings` is None, any result for the same inputs will do."""

    stage: str
    work: stages.Stage
    settings: dict[str, Any] | None
    seed: int | None
    inputs: tuple[str, ...]

    def plan(self, run: RunWriter) -> StageRecord:
        return run.plan(self.stage, self.settings, self.seed, self.inputs)


def run_stages(mission: AnyMission, folder: Path, request: Request, *, last: str = "report") -> RunWriter:
    """Bring `folder` up to date for `mission`, as far as the stage `last`."""
    if not (folder / MANIFEST).exists():
        _job(mission, Options().updated(request), request, None)  # bad options are refused before a folder is made
    with writing(folder) as run, _explaining_interruption():
        options = _remembered(run, mission).updated(request)
        if last in ("generate", "train"):
            options.network = None
        job = _job(mission, options, request, run)
        steps = _steps(job, last)
        _check_ahead(run, steps, job)
        note(f"{mission.name} in {folder}: {options}")
        run.remember(options.model_dump(mode="json"))
        for index, step in enumerate(steps):
            label = f"[{index + 1}/{len(steps)}] {step.stage}"
            if _up_to_date(run, steps[index:]):
                note(f"{label}: up to date")
                continue
            if options.preset == "paper" and step.stage == "generate":
                seconds = ground.estimate_seconds(job.settings, run.reference())
                note(f"These settings take roughly {duration(seconds, 2)} on two cores. --scale shrinks them.")
            note(f"{label} ...")
            with run.recording(step.stage, step.plan(run)) as draft, progress_bars() as progress:
                step.work(job, run, draft, progress)
            note(f"{label}: done in {duration(run.record(step.stage).wall_s)}")
        return run


def continue_run(source: str, request: Request, *, last: str) -> dict[str, Any]:
    """Bring an existing run folder up to date as far as `last`, and give that stage's summary."""
    run = open_run(source)
    if run.shipped:
        raise InputError(f"{source}: is shipped, and cannot be changed. Begin with `gcnet solve {source} --out DIR`.")
    return run_stages(run.mission, run.path, request, last=last).record(last).summary


def _remembered(run: RunWriter, mission: AnyMission) -> Options:
    """The folder's options. The first release had other presets for a mission with errors, so a network that it
    finished keeps the settings on record, and is not trained again until a preset is named or a setting changes."""
    options = Options.model_validate(run.manifest.options)
    if not (run.has("refine") and run.mission == mission) or is_ideal(mission):
        return options
    tables = options.settings(mission).model_dump()
    if (run.record("refine").settings["optimiser"], tables["refinement"]["optimiser"]) != (NEURAL_ODE, "auto"):
        return options
    later = ground.RefinementSettings().model_dump(include=set(LATER_SETTINGS))
    for stage, table in {"generate": "generation", "train": "training", "refine": "refinement"}.items():
        recorded = later | run.record(stage).settings if run.has(stage) else {}
        for name, value in tables[table].items():
            if recorded.get(name, value) != value:
                options.changes[f"{table}.{name}"] = recorded[name]
    return options


def _job(mission: AnyMission, options: Options, request: Request, run: RunWriter | None) -> stages.Job:
    imported = _imported_network(options.network, mission, run) if options.network else None
    return stages.Job(mission, options.settings(mission), options.seed, request.scheduler, imported)


def _imported_network(path: Path, mission: AnyMission, run: RunWriter | None) -> Network:
    kept = run and run.has("train") and "network" in run.record("train").settings and run.mission == mission
    if run and kept and not path.exists():
        return load_network(run.file("train"))  # the file has moved, or the folder has: its own copy serves
    if path.suffix.lower() != ".safetensors":
        return export.import_network(path, mission)
    if run and path == (run.path / MAIN_FILES["refine"]).resolve():
        raise InputError(f"{path}: is what this run will replace. Copy it elsewhere first, or choose another folder.")
    network = load_network(path)
    export.to_image(network, mission)  # refuses now, not after refinement, one that was made for another frame
    return network


def _stated(mission: AnyMission) -> Any:
    """All that a mission's file states, without its comments and layout."""
    return (
        mission.model_dump(exclude_defaults=True) if isinstance(mission, Mission) else [mission.name, mission.digest()]
    )


def _steps(job: stages.Job, last: str) -> list[Step]:
    def step(stage: str, work: stages.Stage, settings: dict[str, Any] | None, *, seeded: bool = True) -> Step:
        return Step(stage, work, settings, job.seed if seeded else None, INPUTS[stage])

    tables = job.settings.model_dump()
    del tables["training"]["device"]  # a network trained on one device is not thrown away on another
    for name in LATER_SETTINGS:
        if tables["refinement"][name] == ground.RefinementSettings.model_fields[name].default:
            del tables["refinement"][name]
    if tables["refinement"]["optimiser"] == "auto" and is_ideal(job.mission):
        tables["refinement"]["optimiser"] = NEURAL_ODE
    if job.imported:
        cloning = [Step("train", stages.bring_in, {"network": job.imported.digest}, None, ("solve",))]
    elif model_of(job.mission).orbit:
        if last == "generate":
            raise InputError(
                "A flight to an orbit needs no examples: its network arrives untrained. Go on with `refine`."
            )
        cloning = [Step("train", stages.begin, tables["training"], job.seed, ("solve",))]
    else:
        cloning = [
            step("generate", stages.generate, tables["generation"]),
            step("train", stages.train, tables["training"]),
        ]
    steps = [
        step("solve", stages.solve, {"mission": digest_of(_stated(job.mission))}),
        *cloning,
        step("refine", stages.refine, tables["refinement"]),
        step("export", stages.deliver, {}, seeded=False),
        step("simulate", stages.simulate, tables["simulation"]),
        step("verify", stages.verify, tables["verification"] if job.settings.verification.flights else None),
        step("report", stages.report, None, seeded=False),
    ]
    return steps[: [step.stage for step in steps].index(last) + 1]


def _up_to_date(run: RunWriter, steps: list[Step]) -> bool:
    """Whether the first of `steps` can be skipped, given that all before it are up to date."""
    step = steps[0]
    if not run.has(step.stage) or not all(map(run.has, step.inputs)):
        return False
    if step.settings is None:  # `gcnet verify` and `gcnet report` may have stored their own
        same = set(step.inputs) <= set(run.record(step.stage).inputs)
    else:
        same = run.record(step.stage).key == step.plan(run).key
    if same and step.stage == "generate" and steps[1:] and _up_to_date(run, steps[1:]):
        return True  # the data set is large, and may be deleted once it has been cloned
    return same and not run.missing(step.stage)


def _check_ahead(run: RunWriter, steps: list[Step], job: stages.Job) -> None:
    """Find now what would otherwise stop the run after its long stages."""
    first = next((index for index in range(len(steps)) if not _up_to_date(run, steps[index:])), len(steps))
    if any(step.work is stages.train for step in steps[first:]):
        need_torch(job.mission, job.settings.training)
    if NEED_A_COMPILER & {step.stage for step in steps[first:]}:
        load_library("int gcnet_probe;")
    exports = [f"{EXPORT}/{job.mission.name}{suffix}" for suffix in (".h", ".onnx")]
    for step in steps:
        run.check_files(step.stage, exports if step.stage == "export" else ())


@contextmanager
def _explaining_interruption() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note("Finished stages and checkpoints are kept: the same command goes on from here.")
        raise
