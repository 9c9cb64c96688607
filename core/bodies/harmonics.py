"""A gravity field as fully normalised spherical harmonics, from a table of the PDS or of ICGEM."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.bodies.mesh_file import numbers_in
from gcnet.core.errors import InputError
from gcnet.core.parsing.text import decode
from gcnet.core.usercode.kept import KeptFile

MOST_DEGREE = 50
CONVERGED = 0.01  # of a point mass's gravity: the most that each of the last degrees may add
FORM = "Give rows of degree, order, C and S, fully normalised."


@dataclass(frozen=True, eq=False)
class Harmonics:
    """`table` has C and S by degree and order, for the reference `radius`."""

    name: str
    table: Array
    radius: float

    @property
    def lowest(self) -> float:
        """The radius below which the series means nothing, since its last degrees no longer fade.

        A short series cannot diverge, and holds until those degrees rival the point mass.
        """
        degrees = np.arange(len(self.table))
        sizes = np.sqrt((self.table**2).sum(axis=(1, 2)) * (degrees + 1) * (2 * degrees + 1))
        last = degrees[max(degrees[-1] - 2, 1) :]
        allowed = np.where(last > 4, CONVERGED, 1.0)
        return float(self.radius * ((sizes[last] / allowed) ** (1.0 / last)).max())


def _check_header(text: str, radius: float) -> str:
    """The text with its header blanked: ICGEM's lines, or the first of a PDS table. It must agree with the mission."""
    head, end, _ = text.partition("end_of_head")
    first = next(numbers_in(text), (0, "", None))
    stated, normalised, lines = radius, True, 0
    if end:
        found = re.search(r"^\s*radius\s+([\d.]+(?:e[-+]?\d+)?)\s", head.lower().replace("d+", "e+"), re.MULTILINE)
        stated, normalised = float(found[1]) if found else radius, "unnormalized" not in head.lower()
        lines = head.count("\n") + 1
    elif first[2] and len(first[2]) == 8:  # radius, GM, its σ, degree, order, 1 if normalised, longitude, latitude
        stated = min((first[2][0], 1e3 * first[2][0]), key=lambda each: abs(each - radius))
        normalised, lines = first[2][5] == 1.0, first[0]
    if not normalised:
        raise InputError(f"says that it is not normalised. {FORM}")
    if not math.isclose(stated, radius, rel_tol=1e-6):
        raise InputError(f"is for another radius than the {radius:.9g} m that are given. Give that in its header.")
    return "\n" * lines + "\n".join(text.split("\n")[lines:])


@lru_cache(maxsize=4)
def harmonics_of(file: KeptFile, radius: float) -> Harmonics:
    rows: dict[tuple[int, int], list[float]] = {}
    try:
        for number, lead, values in numbers_in(_check_header(decode(file.content, kind="harmonics"), radius)):
            n, m, *pair = values if values and len(values) in (4, 6) else (-1.0, 0.0)
            if lead not in ("", "gfc") or not 0 <= m <= n or n % 1 or m % 1 or max(map(abs, pair[:2])) > 1.0:
                raise InputError(f"line {number} is no coefficient. {FORM}")
            if (place := (int(n), int(m))) in rows:
                raise InputError(f"line {number} repeats degree {n:.0f} and order {m:.0f}. Keep one.")
            if n > MOST_DEGREE:
                raise InputError(
                    f"line {number} has degree {n:.0f}, and the limit is {MOST_DEGREE}. Cut the table there."
                )
            rows[place] = pair[:2]
        if rows.setdefault((0, 0), [1.0, 0.0]) != [1.0, 0.0] or len(rows) == 1:
            raise InputError(f"must have coefficients beyond degree 0, whose C is 1. {FORM}")
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    table = np.zeros((max(rows)[0] + 1, max(rows)[0] + 1, 2))
    table[tuple(np.transpose(list(rows)))] = list(rows.values())
    return Harmonics(file.name, table, radius)
