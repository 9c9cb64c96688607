"""The FMU's file: its description, its sources around the delivered header, and a binary for this machine."""

import ctypes
import hashlib
import io
import platform
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Sequence
from pathlib import Path

from gcnet.core.errors import FlightError, InputError
from gcnet.core.system.compiler import compile_library
from gcnet.export.c.writer import symbol_of
from gcnet.export.checked_files import Forms
from gcnet.export.fmu.description import build_description, model_description
from gcnet.export.fmu.variables import COUNTERS, Port, ports_of
from gcnet.export.installing import NOTICE

VERSIONS = (2, 3)
# For any processor of this architecture, not only this one. A shared library has the standard's bare names.
FLAGS = ("-std=c99", "-O2", "-fvisibility=hidden", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
LETTERS = {float: "r", int: "i", bool: "b"}


def check_version(version: int | None) -> None:
    if version not in (None, *VERSIONS):
        raise InputError(f"There is no FMI version {version!r} to export to. Choose 2 or 3.")


def _source(ports: Sequence[Port], symbol: str, period: float, token: str, version: int) -> str:
    macros = {
        "TOKEN": f'"{token}"',
        "WEIGHTS": f"{symbol}_image",
        "WEIGHT_WORDS": f"{symbol.upper()}_IMAGE_WORDS",
        "PERIOD": repr(float(period)),
        "PERIOD_TEXT": f'"{period:.12g} s"',
        "TYPES": f'"{"".join(LETTERS[port.type] for port in ports)}"',
        "STARTS": f"{{{', '.join(repr(port.start) for port in ports)}}}",
        "COUNTERS(all)": f"{{{', '.join(f'(all).{counter}' for counter in COUNTERS)}}}",
    }
    macros |= {f"AT_{port.role.upper()}": f"{place}u" for place, port in enumerate(ports) if port.role}
    opening = f'/* An FMU of guidance, {NOTICE} */\n#include "{symbol}_flight.h"\n\n'
    opening += "".join(f"#define FMU_{macro} {value}\n" for macro, value in macros.items())
    if version == 2:  # in FMI 3 that is for the importer
        opening += "\n#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)\n"
        opening += f"#define FMI2_FUNCTION_PREFIX {symbol}_\n#endif\n"
    return "\n".join(
        [opening, *(Path(__file__).with_name(f"{part}.h").read_text() for part in ("instance", f"fmi{version}"))]
    )


def _binary_name(symbol: str, version: int) -> str:
    architecture = {"arm64": "aarch64"}.get(platform.machine(), platform.machine())
    folder = f"{sys.platform}64" if (version, architecture) == (2, "x86_64") else f"{architecture}-{sys.platform}"
    return f"binaries/{folder}/{symbol}{'.dylib' if sys.platform == 'darwin' else '.so'}"


def _check_starts(binary: Path, token: str, version: int) -> None:
    """An instance exists only once guidance has reproduced the known answers in its image."""
    library = ctypes.CDLL(str(binary))
    create = library.fmi2Instantiate if version == 2 else library.fmi3InstantiateCoSimulation
    create.restype = ctypes.c_void_p
    arguments = [b"check", 1, token.encode(), *[None] * 4] if version == 2 else [b"check", token.encode(), *[None] * 10]
    if not (instance := create(*arguments)):
        raise FlightError(
            "Nothing was written: the FMU failed its self-test. Check CC for flags that change arithmetic."
        )
    getattr(library, f"fmi{version}FreeInstance")(ctypes.c_void_p(instance))


def _zipped(files: dict[str, bytes]) -> bytes:
    """With no date in it, so that the same files give the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def fmu_file(forms: Forms, name: str, version: int, documents: dict[str, str]) -> bytes:
    """The FMU of a network with its mission. `documents` go into its folder of documentation."""
    assert forms.model and forms.guidance
    symbol, header, ports = symbol_of(name), forms.header(name), ports_of(forms.model, forms.guidance)
    untitled = _source(ports, symbol, forms.model.period, "", version)
    token = f"{{{uuid.UUID(bytes=hashlib.sha256(f'{header}{untitled}{ports}'.encode()).digest()[:16])}}}"
    sources = {
        f"{symbol}_flight.h": header,
        f"{symbol}_fmu.c": _source(ports, symbol, forms.model.period, token, version),
    }

    files = {"modelDescription.xml": model_description(forms.model, ports, name, symbol, token, version)}
    files |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    files |= {f"documentation/{file}": text.encode() for file, text in documents.items()}
    if version == 3:
        files["sources/buildDescription.xml"] = build_description(symbol)
    with tempfile.TemporaryDirectory(prefix="gcnet-") as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, encoding="utf-8")
        binary = compile_library(Path(folder, f"{symbol}_fmu.c"), FLAGS)
        _check_starts(binary, token, version)
        files[_binary_name(symbol, version)] = binary.read_bytes()
    return _zipped(files)
