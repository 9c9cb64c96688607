"""The quantities of a mission's start, and what the heading of a column says: the quantity, its unit and its frame."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gcnet.core.parsing.numerals import plain_text

if TYPE_CHECKING:
    from gcnet.core.symbolic.model import SymbolicModel

CARTESIAN = {**dict.fromkeys(("x", "y", "z"), "m"), **dict.fromkeys(("vx", "vy", "vz"), "m/s")}
POINT_MASS = {**CARTESIAN, "m": "kg", "time_of_flight": "s", "final_mass": "kg"}

# GMAT's reports state no unit, and no frame where it is the default.
GMAT_UNITS, GMAT_FRAME = {"m": "km", "m/s": "km/s", "kg": "kg"}, "EarthMJ2000Eq"

_OPTIMUM = ("time_of_flight", "final_mass", "optimal_cost")
_POSITION_FORMS = ("{}", "r{}", "p{}", "pos{}", "{}pos", "position{}", "{}position")
_VELOCITY_FORMS = ("v{}", "{}dot", "vel{}", "{}vel", "velocity{}", "{}velocity")
_TIME_NAMES = dict.fromkeys(("timeofflight", "tof", "flighttime"), "time_of_flight")
_POINT_MASS_NAMES = {
    **{form.format(axis) + start: axis for axis in "xyz" for form in _POSITION_FORMS for start in ("", "0")},
    **{form.format(axis) + start: f"v{axis}" for axis in "xyz" for form in _VELOCITY_FORMS for start in ("", "0")},
    **dict.fromkeys(("m", "m0", "mass", "totalmass", "wetmass", "initialmass", "startmass"), "m"),
    **dict.fromkeys(("finalmass", "mf", "mfinal", "massfinal"), "final_mass"),
    **_TIME_NAMES,
}
_BRACKETED = re.compile(r"([^\[({]*)[\[({](.*)[\])}]")
_GMAT = re.compile(r"\w+\.(?:(\w+)\.)?(V?[XYZ]|TotalMass)", re.IGNORECASE)
# Only usual units count, or x_error would pass for x.
_TRAILING_UNIT = re.compile(
    r"(.+?)(?: in |[ _,/]+)((?:k?m|au|ft|deg|rad)(?:(?:/|_per_|_)(?:s|sec|day))?|kg|s|min|h|days?)", re.IGNORECASE
)
_LONGEST_HEADING = 100


@dataclass(frozen=True)
class Heading:
    """`unit` is as typed; `implied_unit` is that of the program that wrote the heading."""

    name: str
    unit: str | None = None
    frame: str | None = None
    implied_unit: str | None = None


@dataclass(frozen=True)
class Quantities:
    """What a table may hold for a mission: the `state` in its order, and the SI `units` of all that is known.

    `aliases` gives the quantity for each heading without its case, spaces and punctuation.
    """

    state: tuple[str, ...]
    units: Mapping[str, str]
    aliases: Mapping[str, str] = field(repr=False)
    point_mass: bool

    @property
    def optimum(self) -> dict[str, str]:
        """The columns that describe a start's optimal flight, each with its field of `Starts`."""
        return {name: name.removeprefix("optimal_") for name in _OPTIMUM if name in self.units.keys() - self.state}

    def header(self, names: Sequence[str] = ()) -> str:
        """The first row of a CSV file for `names`, or for the state."""
        return ",".join(f"{name} [{self.units[name] or '-'}]" for name in names or self.state)

    def heading(self, text: str) -> Heading | None:
        """What `text` heads, or None if it is no quantity of a start."""
        text = plain_text(text).lstrip("#% ").strip("'\"")
        if len(text) > _LONGEST_HEADING:
            return None
        words, unit = text, None
        if bracketed := _BRACKETED.fullmatch(text):
            words, unit = bracketed[1].strip(), unit_in(bracketed[2])
        if name := self._name(words):
            return Heading(name, unit)
        if self.point_mass and (gmat := _GMAT.fullmatch(words)):
            name = self.aliases[gmat[2].lower()]
            if unit:
                return Heading(name, unit, gmat[1])
            return Heading(name, None, gmat[1] or (None if name == "m" else GMAT_FRAME), GMAT_UNITS[self.units[name]])
        if not bracketed and (found := _TRAILING_UNIT.fullmatch(text)) and (name := self._name(found[1])):
            return Heading(name, unit_in(found[2].lower()))
        return None

    def count_in(self, cells: Sequence[str]) -> int:
        """How many different quantities `cells` head."""
        return len({heading.name for cell in cells[:200] if (heading := self.heading(cell))})

    def head(self, cells: Sequence[str]) -> bool:
        """Whether `cells` are a header."""
        return self.count_in(cells) >= min(4, len(self.state))

    def _name(self, words: str) -> str | None:
        return words if words in self.units else self.aliases.get(squeezed(words))


def quantities_of(model: "SymbolicModel") -> Quantities:
    """A point mass whose states have usual names gets all the headings that other programs write for them."""
    usual = point_mass_quantities(len(model.states))
    if model.is_point_mass and tuple(usual.aliases.get(squeezed(name)) for name, _ in model.states) == usual.state:
        return usual
    units = {"time_of_flight": "s", "optimal_cost": model.cost.unit} | dict(model.stated)
    # Names that differ only in case or punctuation, as r and R do, must be spelled exactly.
    spellings = Counter(map(squeezed, units))
    aliases = {squeezed(name): name for name in units if spellings[squeezed(name)] == 1}
    return Quantities(tuple(state.name for state in model.stated), units, aliases, point_mass=False)


def point_mass_quantities(states: int) -> Quantities:
    return Quantities((*CARTESIAN, *["m"] * (states > len(CARTESIAN))), POINT_MASS, _POINT_MASS_NAMES, point_mass=True)


def squeezed(words: str) -> str:
    """`words` without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", words.lower())


def unit_in(text: str) -> str | None:
    """The unit in ``[km/s]``, ``(km/s)``, ``km_s`` or ``km_per_s``, behind any mark of a comment."""
    text = re.sub(r"^[#% ]+(?=[^#% ])|^#+$", "", plain_text(text))  # a % that stands alone is per cent
    if text[:1] in "[({" and text[-1:] in "])}":
        text = text[1:-1].strip()
    return re.sub("_per_|_", "/", text, flags=re.IGNORECASE) if text.strip("-") else None
