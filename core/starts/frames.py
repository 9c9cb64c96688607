"""Which frame a table of starts is in: by what the user says, or else by what the file says."""

import re
from collections.abc import Iterable

from gcnet.core.errors import InputError
from gcnet.core.mission.schema import Frame
from gcnet.core.parsing.text import quoted
from gcnet.core.starts.headings import Heading, squeezed
from gcnet.core.starts.table import Account, Table

FRAMES = ("mission", "inertial")

_STK_TITLE = re.compile(r":\s+(\S.{0,60}?) Position (?:&|and) Velocity", re.IGNORECASE)
_MENTION = re.compile(
    r"(?<![a-z0-9])(?:[a-z]{0,20}(?:J2000|B1950)\w{0,4}|EME ?2000|[IG]CR[FS]|ITRF\w{0,5}|TEME|ECI|ECEF|MCI|inertial"
    r"|ecliptic|(?:true|mean) ?of ?(?:date|epoch)|LVLH|VVLH|RIC|RTN)(?![a-z0-9])",
    re.IGNORECASE,
)
# What JPL Horizons calls two of SPICE's frames, now and in its older tables.
_SYNONYMS = {
    squeezed(words): squeezed(name)
    for words, name in {
        "Ecliptic of J2000.0": "ECLIPJ2000",
        "ICRF/J2000.0, Ecliptic and Mean Equinox of Reference Epoch": "ECLIPJ2000",
        "ICRF/J2000.0, Earth Mean Equator and Equinox of Reference Epoch": "ICRF",
    }.items()
}
_FRAME_COLUMNS = ("frame", "refframe", "referenceframe", "coordinatesystem")
_REMEDY = (
    "If the table is in the mission's frame, give `--frame mission`. If it is in the inertial frame that the "
    "mission's coincides with at the start, give `--frame inertial`. Otherwise report it in one of those."
)


def is_inertial(
    table: Table,
    headings: Iterable[Heading],
    own: Frame,
    spin: float,
    given: str | None,
    account: Account,
    otherwise: bool,
) -> bool:
    """Whether `table` is in the mission's inertial frame. Any other frame that it names needs the user's word.

    The mission's axes have the labels `own`, and turn at `spin`. A table that names no frame is as the one above it,
    which `otherwise` gives.
    """
    known = {squeezed(own.name), squeezed(f"{own.centre}{own.name}")} if own.name else set()
    named = sorted(_named_frames(table, headings))
    elsewhere = bool(table.centre and own.centre and _body(table.centre) != _body(own.centre))
    if given is not None:
        if elsewhere:
            account.note(f"Its centre is {quoted(table.centre)}, and is taken to be the mission's, {own.centre}.")
        if table.frame:
            account.note(f"Its frame, {quoted(table.frame)}, is taken to be the {given} frame, as --frame says.")
        return given == "inertial"
    if len(named) > 1:
        raise InputError(f"names different frames, {' and '.join(map(quoted, named[:5]))}. Report all in one.")
    if not named:
        for title in table.titles:
            mention = _MENTION.search(title)
            if mention and (spin or squeezed(mention[0]) not in {"inertial", *known}):
                raise InputError(f"a title or a comment speaks of the frame {quoted(mention[0])}. {_REMEDY}")
        return otherwise
    name = squeezed(named[0])
    if name == "mission":
        return False
    if elsewhere or not (name in known or _SYNONYMS.get(name) in known or (name == "inertial" and not table.frame)):
        about = f" about {quoted(table.centre)}" if table.centre else ""
        wanted = f"{own.name or 'none'}{f' about {own.centre}' if own.centre else ''}"
        raise InputError(f"is in the frame {quoted(named[0])}{about}; the mission's [frame] names {wanted}. {_REMEDY}")
    account.note(f"Its frame, {quoted(named[0])}, is taken to be the mission's inertial frame.")
    return True


def _named_frames(table: Table, headings: Iterable[Heading]) -> set[str]:
    named = {table.frame, *(heading.frame for heading in headings)}
    named |= {found[1] for title in table.titles if (found := _STK_TITLE.search(title))}
    for index, cell in enumerate(table.header.cells if table.header else []):
        if squeezed(cell) in _FRAME_COLUMNS:
            named |= {row.cells[index] for row in table.rows if re.search("[a-zA-Z]", row.cells[index])}
    return {name for name in named if name}


def _body(centre: str) -> str:
    """The name in ``Sun (10)`` or ``16 Psyche (A852 FA)``."""
    return squeezed(re.sub(r"\(.*|^\d+ ", "", centre))
