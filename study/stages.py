"""The study's stages, in a folder that is kept as a run folder is: atomically, and only redone when inputs change."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from gcnet import export, ground
from gcnet.core import InputError, Network, Reference, load_network
from gcnet.core.arguments import checked
from gcnet.core.mission.file import SHIPPED, load_mission
from gcnet.core.network.file import save_network
from gcnet.core.progress import Progress, silent
from gcnet.core.reference.file import load_reference
from gcnet.core.run.writer import Draft, RunWriter, writing
from gcnet.core.system.compiler import load_library
from gcnet.core.system.strict_json import to_json
from gcnet.ground.cloning import need_torch
from gcnet.ground.settings import Settings
from gcnet.report.run_text import duration
from gcnet.study.pictures import PICTURES, write_pictures
from gcnet.study.plan import Plan, plan_of
from gcnet.study.results import Evidence, results_of
from gcnet.study.tables import study_text

DATASET, RESULTS, TABLE = "examples.h5", "results.json", "results.md"

Work = Callable[[Draft, Progress], None]


def _network_files(stage: str) -> list[str]:
    method, single, _ = stage.partition("-single")
    return [f"networks/{'single/' * bool(single)}{method}{suffix}" for suffix in (".safetensors", ".onnx")]


class Study:
    def __init__(self, run: RunWriter, reference: Reference, plan: Plan, seed: int) -> None:
        self.run, self.reference, self.plan, self.seed = run, reference, plan, seed
        self.methods = ["cloned", *plan.refinements, "dagger"]

    def dataset(self) -> ground.Dataset:
        return ground.load_dataset(self.run.file("examples", DATASET), self.reference)

    def network(self, stage: str) -> Network:
        return load_network(self.run.file(stage, _network_files(stage)[0]))

    def generate(self, draft: Draft, progress: Progress) -> None:
        path = draft.folder / DATASET
        made = ground.generate(
            self.reference, settings=self.plan.generation, seed=self.seed, progress=progress, path=path
        )
        draft.summary.update(made.summary)

    def make_network(self, draft: Draft, progress: Progress) -> None:
        common: dict[str, Any] = {"seed": self.seed, "progress": progress, "checkpoint": draft.checkpoint}
        if draft.stage == "cloned":
            network = ground.train(self.dataset(), settings=self.plan.training, **common)
        elif draft.stage == "dagger":
            network = ground.dagger(self.network("cloned"), self.dataset(), settings=self.plan.dagger, **common)
        else:
            settings = self.plan.refinements[draft.stage]
            network = ground.refine(self.network("cloned"), self.reference, settings=settings, **common)
        frozen, onnx = (draft.folder / name for name in _network_files(draft.stage))
        save_network(network, frozen)
        export.to_onnx(network, onnx)

    def judge(self, draft: Draft, progress: Progress) -> None:
        networks = {stage: self.network(stage) for stage in self.methods}
        evidence = Evidence.gather(self.dataset(), networks, self.plan, self.seed, progress)
        results = results_of(evidence, {stage: self.run.record(stage) for stage in ("examples", *self.methods)})
        (draft.folder / RESULTS).write_text(to_json(results), encoding="utf-8")
        (draft.folder / TABLE).write_text(study_text(results) + "\n", encoding="utf-8")
        write_pictures(evidence, draft.folder / "pictures")

    def stages(self) -> dict[str, tuple[Work, dict[str, Any], list[str], list[str]]]:
        """For each stage: its work, its settings, the stages that it reads and the files that it writes."""

        def stated(settings: Settings) -> dict[str, Any]:
            return settings.model_dump(exclude={"device"})  # work done on one device is not thrown away on another

        def network(name: str, settings: Settings, *inputs: str) -> Any:
            return self.make_network, stated(settings), list(inputs), _network_files(name)

        plan, physics = self.plan, {"mission": self.reference.mission.digest()}
        outputs = [RESULTS, TABLE, *(f"pictures/{name}.png" for name in PICTURES)]
        judged = {"scale": plan.scale, "unseen_flights": plan.unseen_flights}
        return {
            "examples": (self.generate, stated(plan.generation) | physics, [], [DATASET]),
            "cloned": network("cloned", plan.training, "examples"),
            **{name: network(name, settings, "cloned") for name, settings in plan.refinements.items()},
            "dagger": network("dagger", plan.dagger, "examples", "cloned"),
            "results": (self.judge, judged, ["examples", *self.methods], outputs),
        }


@checked
def reproduce(
    problem: Literal["transfer", "landing"],
    folder: str | Path,
    *,
    scale: float | None = None,
    seed: int = 0,
    device: str = "cpu",
    progress: Progress = silent,
    note: Callable[[str], None] = lambda text: None,
) -> dict[str, Any]:
    """Repeat the paper's study in `folder`, going on where that stopped, and give what its results.json holds.

    `scale` is the share of the paper's cloning to do; by default, what takes some minutes. `note` gets remarks.
    """
    mission = load_mission(SHIPPED / f"{problem}.toml")  # never a user's file of that name
    reference = load_reference(SHIPPED / problem / "reference.json", mission)
    plan = plan_of(reference, scale, device)
    need_torch()
    from gcnet.ground.neural_ode.cloning.loop import check_device

    check_device(plan.training.device)
    load_library("int gcnet_probe;")
    with writing(Path(folder)) as run:
        stages = Study(run, reference, plan, seed).stages()
        if set(run.manifest.stages) - set(stages):
            raise InputError(f"{folder}: holds a run of `gcnet run`. Give the study a folder of its own.")
        for name, (*_, files) in stages.items():
            run.check_files(name, files)
        note(
            f"{reference.mission.name} in {folder}: scale {plan.scale:g}, seed {seed}. The whole study takes roughly "
            f"{duration(plan.seconds(reference), 2)} on a CPU. If it is stopped, the same command goes on with it."
        )
        for index, (name, (work, settings, inputs, _)) in enumerate(stages.items(), 1):
            label, wanted = f"[{index}/{len(stages)}] {name}", run.plan(name, settings, seed, inputs)
            if run.matches(name, wanted) and not run.missing(name):
                note(f"{label}: up to date")
                continue
            note(f"{label} ...")
            with run.recording(name, wanted) as draft:
                work(draft, progress)
            note(f"{label}: done in {duration(run.record(name).wall_s)}")
        return dict(json.loads(run.file("results", RESULTS).read_bytes()))
