"""gcnet export"""

from pathlib import Path
from typing import Annotated

import typer

from gcnet.cli.common import Json, print_json
from gcnet.cli.progress import progress_bars


def export(
    source: Annotated[
        str,
        typer.Argument(
            metavar="RUN", help="A run folder, a shipped mission's name, your own .onnx file or an old .image."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")],
    name: Annotated[
        str | None, typer.Option("--name", help="Of the files and C symbols. Default: the mission's or the file's.")
    ] = None,
    mission: Annotated[
        str | None, typer.Option("--mission", help="Make your own .onnx or .image file the guidance of this mission.")
    ] = None,
    logit: Annotated[
        bool, typer.Option("--logit", help="With --mission: the file gives the throttle, or each control, as a logit.")
    ] = False,
    output: Annotated[
        str | None, typer.Option("--output", metavar="NAME", help="Which of your own .onnx file's outputs to export.")
    ] = None,
    separate_weights: Annotated[
        bool,
        typer.Option("--separate-weights", help="Put the weights in a .c file with a linker section of their own."),
    ] = False,
    fmu: Annotated[bool, typer.Option("--fmu", help="Also write the guidance as an FMU for co-simulation.")] = False,
    fmi_version: Annotated[
        str | None, typer.Option("--fmi-version", metavar="2|3", help="The FMU's version of FMI (2). Implies --fmu.")
    ] = None,
    verify: Annotated[bool, typer.Option("--verify", help="Fly a campaign now, for the sheet's verdict.")] = False,
    margins: Annotated[bool, typer.Option("--margins", help="Find the margins now, for the sheet.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Also replace files that gcnet did not write.")] = False,
    as_json: Json = False,
) -> None:
    """Write a network as ONNX and as flight C, with test vectors, an example and an interface sheet."""
    from gcnet.core import InputError, load_mission
    from gcnet.core.run.folder import open_run
    from gcnet.export import convert, deliver, import_network
    from gcnet.export.converting import convert_image
    from gcnet.report.verdicts import findings_of, new_findings

    is_onnx = source.lower().endswith(".onnx") and not Path(source).is_dir()
    is_image = source.lower().endswith(".image") and not Path(source).is_dir()
    if (mission and not (is_onnx or is_image)) or (logit and not (mission and is_onnx)):
        raise InputError("--mission is for your own .onnx file, and --logit goes with it. A run knows its mission.")
    if output is not None and not is_onnx:
        raise InputError("--output chooses an output of your own .onnx file. The folder to write to is --out.")
    if (verify or margins) and (is_onnx or is_image):
        raise InputError("--verify and --margins need a run folder or a shipped mission. Make one with `gcnet run`.")
    if fmi_version not in (None, "2", "2.0", "3", "3.0"):
        raise InputError(f"--fmi-version is {fmi_version!r}. Choose 2 or 3.")
    fmi = int(fmi_version[0]) if fmi_version else 2 if fmu else None
    if is_image:
        if separate_weights or fmi:
            raise InputError("An image is only converted. For an FMU or separate weights, export its run.")
        delivery = convert_image(
            source, out, mission=load_mission(mission) if mission else None, name=name, force=force
        )
    elif is_onnx and not mission:
        if separate_weights or fmi:
            option = "--fmu" if fmi else "--separate-weights"
            raise InputError(f"{option} is for guidance networks. Leave it out, or add --mission.")
        delivery = convert(source, out, name=name, output=output, force=force)
    else:
        if mission:
            stated = load_mission(mission)
            if (out / f"{stated.name if name is None else name}.onnx").resolve() == Path(source).resolve():
                raise InputError(f"{source}: the export would replace this file. Choose another --out or --name.")
            network, found = import_network(source, stated, logit=logit, output=output), {}
        else:
            run = open_run(source)
            stated, network, found = run.mission, run.network(), findings_of(run)
            if wanted := ["verdict"] * verify + ["margins"] * margins:
                with progress_bars() as progress:
                    found |= new_findings(run, wanted, progress)
        delivery = deliver(
            network, stated, out, name=name, separate_weights=separate_weights, fmi_version=fmi, force=force, **found
        )

    budget, outcome = delivery.budget, {"outcome": found["verdict"]["outcome"]} if verify else {}
    if as_json:
        print_json({"files": delivery.files, **budget.summary()} | outcome)
        return
    print(*delivery.files, sep="\n")
    print(f"{budget.operations:,} multiply-adds. On a Cortex-M4 at -Os, at most", end=" ")
    print(f"{budget.flash:,} bytes of flash and {budget.stack:,} of stack.")
    if verify:
        print(f"The sheet's verdict: {outcome['outcome'].upper()}.")
    if is_image and not mission:
        print(
            "Without its mission's equations, this image checks no sample against a prediction. Add --mission for that."
        )
