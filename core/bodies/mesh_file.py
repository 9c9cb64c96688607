"""The vertices and triangles in a file, as it states them: OBJ, PLY, STL, or a plate table of the PDS."""

import io
import math
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.parsing.text import decode, quoted

FORMATS = "Give a mesh as .obj, .ply or .stl, or a plate table: rows of vertices, and then of triangles."


def read_mesh(name: str, content: bytes) -> tuple[Array, Integers]:
    """A triangle is three rows of the vertices, counted from 0."""
    if (kind := PurePath(name).suffix.lower()[1:]) not in ("obj", "ply", "stl"):
        return _plate_table(decode(content, kind="a plate table"))
    import trimesh  # takes a while

    content = decode(content, kind="an OBJ file").encode() if kind == "obj" else content
    try:
        mesh = trimesh.load_mesh(io.BytesIO(content), kind, process=False, skip_materials=True)
        return np.array(mesh.vertices, float).reshape(-1, 3), np.array(mesh.faces, np.int64).reshape(-1, 3)
    except Exception as error:  # its readers raise whatever a damaged file leads to
        raise InputError(f"cannot be read as {kind.upper()} ({quoted(str(error))}). Export it again.") from error


def numbers_in(text: str) -> Iterator[tuple[int, str, list[float] | None]]:
    """Each line that is not blank: its number, any word that leads it, and the rest if that is all finite numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].lower().replace(",", " ").split():
            lead = words.pop(0) if words[0].isalpha() else ""
            try:
                values = [float(word.replace("d", "e")) for word in words]  # Fortran writes 1.0D+00
            except ValueError:
                values = [math.nan]
            yield number, lead, values if math.isfinite(sum(values)) else None


def _plate_table(text: str) -> tuple[Array, Integers]:
    """Rows led by v and f, or else a count of the vertices and then rows of three, which a serial number may lead."""
    vertices, plates, count = list[list[float]](), list[list[float]](), 0.0
    for number, lead, values in numbers_in(text):
        if values and not lead and len(values) <= 2 and len(vertices) == count and not plates:
            count = count or values[0]
        elif values and (len(values) == 3 if lead in ("v", "f") else count and not lead and len(values) in (3, 4)):
            (vertices if lead == "v" or (not lead and len(vertices) < count) else plates).append(values[-3:])
        else:
            raise InputError(f"line {number} is neither a vertex nor a triangle. {FORMATS}")
    faces = np.array(plates).reshape(-1, 3)
    if (faces != faces.round()).any() or np.abs(faces).max(initial=0.0) > len(vertices):
        raise InputError(
            f"has a triangle with a corner that is none of its {len(vertices)} vertices. Check its counts."
        )
    if len(faces) and faces.min() > 0 and faces.max() < len(vertices):
        raise InputError("does not show whether it counts its vertices from 0 or from 1. Remove those that are unused.")
    return np.array(vertices).reshape(-1, 3), faces.astype(np.int64) - bool(len(faces) and faces.min() > 0)
