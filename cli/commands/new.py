"""`gcnet new`: a mission file to start from."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer


def new(
    name: Annotated[
        str, typer.Argument(help="The mission's name. The file is NAME.toml, or NAME.py for a model.", metavar="NAME")
    ],
    like: Annotated[
        str, typer.Option(help="The shipped mission to start from. With --python, any mission file.")
    ] = "landing",
    python: Annotated[bool, typer.Option("--python", help="Write the same mission as a model in Python.")] = False,
    out: Annotated[Path | None, typer.Option(help="Write this file instead.", metavar="FILE")] = None,
) -> None:
    """Write a commented mission file or model file, for you to put your own numbers in."""
    from gcnet.core.errors import InputError
    from gcnet.core.mission.template import mission_template
    from gcnet.core.system.files import write_file

    name = name.removesuffix(".toml").removesuffix(".py")
    text, suffix = mission_template(name, like, python=python)
    path = out or Path(f"{name}{suffix}")
    if (path.suffix.lower() == ".py") != (suffix == ".py"):
        raise InputError(f"{path}: gcnet reads a file by its ending. Give this one the ending {suffix}.")
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists, and was left as it is. Choose another name, or remove it.")
    write_file(path, text)
    argument = f"./{path}" if str(path).startswith("-") else str(path)
    print(f"Wrote {path}. Put in your numbers, then run: gcnet solve {shlex.quote(argument)}")
