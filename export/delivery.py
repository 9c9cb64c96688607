"""The delivery: everything that a flight-software team needs to take a network on board."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.fields import check_name
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.definition import Layer, Network
from gcnet.core.network.program import registers_for
from gcnet.export.c.writer import USUAL, header_text, library_header, render, room_for, symbol_of
from gcnet.export.checked_files import FIRST_COMMANDS, Forms
from gcnet.export.fmu.archive import check_version, fmu_file
from gcnet.export.image.packing import work_width
from gcnet.export.installing import install
from gcnet.export.sheet import sheet_of
from gcnet.export.validity import assumptions, sheet_texts, with_findings
from gcnet.onboard.image import constant, parse_header, parts_in
from gcnet.sim.controllers.compiled import CompiledGuidance

# Upper bounds for a Cortex-M4 with GCC 12 at -Os, which the tests hold the linked code to.
CODE_BYTES = 17800  # guidance, upload, softplus and libgcc's double arithmetic
PERCEPTRON_BYTES = 2200  # instead, for a plain network: the kernel, softplus and the sigmoid
ACTIVATION_BYTES = {"tanh": 400, "sine": 600, "relu": 40, "leaky_relu": 120, "ramp": 120, "elu": 540}
ACTIVATION_BYTES |= {"softsign": 120, "swish": 360, "hardswish": 140, "mish": 420, "gelu": 480, "gelu_tanh": 420}
PART_BYTES = {
    "ACTUATORS": 400,
    "ORBIT": 2700,
    "FALLBACK": 600,
    "ATTITUDE": 400,
    "MEMORY": 1100,
    "MONITORS": 1100,
    "DERIVED": 500,
}
FRAME_BYTES, ORBIT_FRAME_BYTES = 820, 140  # of stack, besides the layers' values


@checked
@dataclass(frozen=True)
class Budget:
    """Upper bounds in bytes for all of the flight code on a Cortex-M4 at -Os, and the multiply-adds of one step."""

    flash: int
    stack: int
    operations: int

    def summary(self) -> dict[str, int]:
        return {"flash_bytes": self.flash, "stack_bytes": self.stack, "multiply_adds": self.operations}


@checked
@dataclass(frozen=True)
class Delivery:
    """The files that were written, and what they cost on board."""

    header: Path
    onnx: Path
    files: tuple[Path, ...]
    budget: Budget


def budget_of(layers: tuple[Layer, ...], image: bytes, code: int = CODE_BYTES) -> Budget:
    words = np.frombuffer(image, "<u4")
    kinds, room = {layer.activation for layer in layers}, room_for(image)
    kinds |= {kind for k, kind in enumerate(ACTIVATIONS) if words[constant("AT_NEEDS")] >> k & 1}  # as a head needs
    more = {size: room[size] - USUAL[size] for size in room if size != "SPARE"}
    values = max(2 * work_width(layers), 256) + 128 * (more["STATES"] > 0)
    values += registers_for(room["STATES"]) * ("DERIVED" in parts_in(image))
    code += sum(PART_BYTES[part] for part in parts_in(image))
    return Budget(
        flash=len(image) + code + sum(ACTIVATION_BYTES.get(kind, 0) for kind in kinds) + 600 * any(more.values()),
        stack=4 * values
        + FRAME_BYTES
        + ORBIT_FRAME_BYTES * ("ORBIT" in parts_in(image))
        + 56 * more["STATES"]
        + 20 * more["COMMANDS"],
        operations=sum(layer.weight.size for layer in layers),
    )


def write_delivery(folder: Path, name: str, contents: dict[str, bytes | str], budget: Budget, force: bool) -> Delivery:
    return Delivery(folder / f"{name}.h", folder / f"{name}.onnx", install(folder, contents, force=force), budget)


def _vectors(forms: Forms) -> str:
    """States, and the commands that they must give, with enough digits to fix every bit."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow([*forms.network.inputs, *forms.network.command_names])
    states, commands = forms.states[:FIRST_COMMANDS], forms.commands
    if {"ACTUATORS", "ATTITUDE"} & {*parts_in(forms.image)}:  # a first step is then not the bare network's
        header = header_text(forms.network, "vectors", forms.image, guidance=True, labels=forms.labels)
        guidance = CompiledGuidance(parse_header(header, "vectors"))
        guidance.start(len(states))
        commands = guidance.command(states.T).values.T
    for state, command in zip(states.tolist(), commands.tolist(), strict=False):
        table.writerow([*map(repr, state), *(f"{value:.9g}" for value in command)])
    return text.getvalue()


@checked
def deliver(
    network: Network,
    mission: AnyMission,
    folder: str | Path,
    *,
    name: str | None = None,
    separate_weights: bool = False,
    fmi_version: int | None = None,
    force: bool = False,
    verdict: Mapping[str, Any] | None = None,
    margins: Mapping[str, Any] | None = None,
) -> Delivery:
    """Write the ONNX file, the header and its linkable form, the image, test vectors, an example and the sheet.

    Nothing is written unless every form agrees with the network. With `separate_weights` the image goes into a C file
    and a linker section of its own. With an `fmi_version`, 2 or 3, there is also an FMU. The same network, mission and
    compiler always give the same bytes. Files that gcnet did not write are replaced only with `force`. The sheet
    states a `verdict` and `margins`, as `Run.result` gives them, if they were found with this very image.
    """
    name = mission.name if name is None else name
    check_name(name)
    check_version(fmi_version)
    forms, symbol = Forms(network, mission), symbol_of(name)
    budget = budget_of(network.layers, forms.image)
    sheet = sheet_of(forms, name, symbol, budget.summary()) | assumptions(model_of(mission), forms.image)
    plain_name = re.fullmatch(r"[A-Za-z0-9_.-]+", name) is not None

    def text(template: str) -> str:
        return render(
            template,
            forms.network,
            name,
            forms.image,
            header=f"../{name}.h" if plain_name else f"{symbol}.h",
            separate_weights=separate_weights,
            labels=forms.labels,
            sheet=sheet,
            guidance_constants=forms.guidance,
            probes=len(forms.states),
        )

    facts, markdown = sheet_texts(with_findings(sheet, {"verdict": verdict, "margins": margins}), text("sheet.md"))
    options = {"guidance": True, "separate_weights": separate_weights, "linkable": True}
    library = header_text(forms.network, name, forms.image, labels=forms.labels, **options)
    contents: dict[str, bytes | str] = {
        f"{name}.onnx": forms.onnx,
        f"{name}.h": forms.header(name, separate_weights=separate_weights),
        f"{name}.image": forms.image,
        f"{name}.md": markdown,
        f"{name}.json": facts,
        f"{symbol}_library.h": library_header(forms.network, name, forms.image),
        f"{symbol}_library.c": library,
        f"{symbol}_example/vectors.csv": _vectors(forms),
        f"{symbol}_example/main.c": text("example.c"),
        f"{symbol}_example/Makefile": text("Makefile"),
    }
    if separate_weights:
        contents[f"{symbol}_weights.c"] = text("weights.c")
    if fmi_version:
        contents[f"{name}.fmu"] = fmu_file(forms, name, fmi_version, {f"{symbol}.md": markdown})
    if not plain_name:  # neither C nor make can spell every file name
        contents[f"{symbol}_example/{symbol}.h"] = contents[f"{name}.h"]
    return write_delivery(Path(folder), name, contents, budget, force)
