"""The options of the commands that work in a run folder. Left out, each is what the folder was last given."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import MAX_SEED


class PresetName(StrEnum):
    QUICK = "quick"
    STANDARD = "standard"
    BEST = "best"
    PAPER = "paper"


Folder = Annotated[str, typer.Argument(metavar="RUN", help="A run folder.", show_default=False)]
Preset = Annotated[
    PresetName | None,
    typer.Option(help="How much work to do; quick in a new folder. Drops earlier --set, --scale and --network."),
]
RunSeed = Annotated[
    int | None, typer.Option("--seed", min=0, max=MAX_SEED, help="The same seed gives the same result; 0 at first.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as training.width=96. May be repeated."),
]
Scale = Annotated[float | None, typer.Option(help="Multiply the preset's examples and cloning steps by this factor.")]
Device = Annotated[str | None, typer.Option(help="The torch device to train on, such as cuda.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Generate and verify on this Dask cluster.")]
OwnNetwork = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        exists=True,
        dir_okay=False,
        help="Start from your own .onnx, or another run's .safetensors, instead of cloning.",
    ),
]
