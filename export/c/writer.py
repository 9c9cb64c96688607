"""Writing C: the flight code as it stands, then a network's image, sizes and glue."""

import hashlib
import re
from functools import cache
from typing import Any

import jinja2
import numpy as np

from gcnet.core.network.definition import Network
from gcnet.core.network.memory import LONGEST_DELAY
from gcnet.export.image.packing import work_width
from gcnet.export.perceptron import Perceptron, widths
from gcnet.onboard.image import FLIGHT, GUIDANCE, KERNEL, constant, flight_source, part_of, parts_in

SUFFIXES = (
    *("eval", "next", "update", "image", "STATES", "COMMANDS", "MEMORY_SIZE"),
    *("INPUTS", "OUTPUTS", "WIDTH", "IMAGE_WORDS", "SECTION"),
)
LONGEST_SYMBOL = 200  # it also starts file names
USUAL = {size: constant(f"MAX_{size}") for size in ("STATES", "COMMANDS", "DELAY", "SPARE")}
PUBLIC = ("api", "calls")


def symbol_of(name: str) -> str:
    """The start of C identifiers for a name: `-` and other ASCII marks become `_`, and other letters their code."""
    symbol = re.sub(r"[^\x00-\x7f]", lambda match: f"u{ord(match[0]):04x}", name)
    symbol = re.sub(r"[^A-Za-z0-9]+", "_", symbol)
    taken = set(re.findall(r"\bgcnet_\w+\b(?!\.h)", flight_source(*KERNEL, *GUIDANCE).lower()))
    if not symbol[:1].isalpha() or any(f"{symbol}_{suffix}".lower() in taken for suffix in SUFFIXES):
        symbol = f"net_{symbol.lstrip('_')}"
    return symbol[:LONGEST_SYMBOL]


def _comment(text: object) -> str:
    """Text that cannot end a C comment, open one, form a trigraph or pass for code in the header's reader."""
    return re.sub(r"[^A-Za-z0-9 .,:;()\[\]+\-_=/^']", "_", str(text)).replace("_image[", "_image [")


def _word_rows(image: bytes) -> str:
    words = [f"0x{word:08X}u," for word in np.frombuffer(image, "<u4").tolist()]
    return "\n".join("    " + " ".join(words[first : first + 8]) for first in range(0, len(words), 8))


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gcnet.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": _comment, "word_rows": _word_rows}
    return environment


def render(template: str, model: Network | Perceptron, name: str, image: bytes, **values: Any) -> str:
    """Fill templates/`template`.j2 for a model and its image."""
    symbol = symbol_of(name)
    return (
        templates()
        .get_template(f"{template}.j2")
        .render(
            model=model,
            name=name,
            symbol=symbol,
            macro=symbol.upper(),
            image=image,
            sizes=widths(model.layers),
            width=work_width(model.layers),
            **values,
        )
    )


def room_for(image: bytes) -> dict[str, int]:
    """The GCNET_MAX_ macros that the image needs."""
    words = np.frombuffer(image, "<u4")
    inputs, outputs, delay = (int(words[constant(f"AT_{place}")]) for place in ("INPUTS", "OUTPUTS", "DELAY"))
    observers = part_of(image, "MEMORY"), part_of(image, "MONITORS")[1:]
    delay = max([delay, *(int(each[constant("OBSERVER_DELAY")]) for each in observers if len(each))])
    layers = words[constant("AT_LAYER_TABLE") :][: words[constant("AT_LAYERS")]] % 2**16
    sums = max(constant("MAX_WIDTH"), int(layers.max())) + int((layers + 2).sum()) + 2
    spare = max(int(words[constant("AT_KNOWN")]), sums)
    needs = (inputs, outputs, min(delay, LONGEST_DELAY), spare)  # under a longer latency, samples are not checked
    return {size: max(usual, needed) for (size, usual), needed in zip(USUAL.items(), needs, strict=True)}


def library_header(network: Network, name: str, image: bytes) -> str:
    """NAME_library.h: the flight code's declarations, with its sizes fixed."""
    text = "\n".join((FLIGHT / f"gcnet_{part}.h").read_text() for part in PUBLIC)
    text = re.sub(
        r'#include "gcnet_api.h"\n+|/\*.*\*/\n(#ifndef GCNET_MAX.*\n.*\n#endif\n)+(#if .*\n.*\n#endif\n)?\n', "", text
    )
    calls = re.findall(r"^GCNET_API \w+ (\w+)", text, re.MULTILINE)
    return render("library.h", network, name, image, declarations=text, calls=calls, room=room_for(image))


def header_text(
    model: Network | Perceptron,
    name: str,
    image: bytes,
    *,
    guidance: bool = False,
    separate_weights: bool = False,
    labels: str = "",
    linkable: bool = False,
) -> str:
    """NAME.h, which needs no other file unless the weights are separate. If `linkable`, NAME_library.c."""
    words = np.frombuffer(image, "<u4")
    idle, parts = words[constant("AT_IDLE")], KERNEL + GUIDANCE * guidance
    return render(
        "network.h" if isinstance(model, Network) else "perceptron.h",
        model,
        name,
        image,
        guidance=guidance,
        labels=labels,
        separate_weights=separate_weights,
        activations=int(words[constant("AT_NEEDS")]),
        parts=sum(1 << constant(f"PART_{part}") for part in parts_in(image)),
        room=room_for(image),
        usual=USUAL,
        linkable=linkable,
        vital=int(words[constant("AT_TRACK")]),
        idle=[f"{value:.8e}f" for value in words[idle : idle + words[constant("AT_OUTPUTS")]].view("<f4")],
        flight_code=flight_source(*(part for part in parts if not (linkable and part in PUBLIC))),
        revision=hashlib.sha256(flight_source(*KERNEL, *GUIDANCE).encode()).hexdigest()[:7],
    )
