"""State vectors from CCSDS orbit messages, STK ephemeris files and JPL Horizons, each as a table."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from gcnet.core.errors import InputError
from gcnet.core.parsing.text import quoted
from gcnet.core.starts.headings import CARTESIAN
from gcnet.core.starts.table import Account, Exact, Row, Table

CCSDS_UNUSED = "COMMENT|INTERPOLATION|INTERPOLATION_DEGREE|USEABLE_START_TIME|USEABLE_STOP_TIME"
STK_UNITS = {"meters": "m", "kilometers": "km", "feet": "ft", "kilofeet": "kft", "nauticalmiles": "nmi"}
STK_WIDTHS = {"ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
HORIZONS_UNITS = {"KM-S": ("km", "km/s"), "AU-D": ("AU", "AU/day"), "KM-D": ("km", "km/day")}
HORIZONS_CENTRES = ("BODY CENTER", "GEOCENTRIC", "HELIOCENTRIC")

Reader = Callable[[str, Account], list[Table]]


def ephemeris_reader(text: str) -> tuple[str, Reader] | None:
    """The name of the format that `text` is in, and its reader."""
    head = text[:20_000]
    if ccsds := re.search(r"""^\s*CCSDS_([A-Z]{3})_VERS\s*=|id=["']CCSDS_([A-Z]{3})_VERS""", head, re.MULTILINE):
        return f"CCSDS {ccsds[1] or ccsds[2]}", _read_ccsds
    if re.match(r"\s*stk\.v\.\d", head, re.IGNORECASE):
        return "STK ephemeris", _read_stk
    if "$$SOE" in text or "JPL/HORIZONS" in head:
        return "JPL Horizons", _read_horizons
    return None


def _table(rows: list[Row], length: str, speed: str, frame: str, centre: str | None, *more: str) -> Table:
    headings = [f"{name} [{length if unit == 'm' else speed}]" for name, unit in CARTESIAN.items()]
    return Table(Row(0, [*headings, *more]), rows, frame=frame, centre=centre)


def _note_times(times: Iterable[str], account: Account) -> None:
    if (count := len(set(times))) > 1:
        account.note(f"Its states are for {count:,} different times, and each is taken as a start at the mission's.")


def _read_ccsds(text: str, account: Account) -> list[Table]:
    import ccsds_ndm

    # These hold no state, and the library refuses forms of them that other programs write. Lines keep their numbers.
    if text.lstrip().startswith("<"):
        needless = rf"<({CCSDS_UNUSED})>[^<]*</\1>"
    else:
        covariance = r"COVARIANCE_START\b(?:(?!META_START|COVARIANCE_START).)*?COVARIANCE_STOP"
        needless = rf"^({CCSDS_UNUSED})\b[^\n]*|^{covariance}"
        text = "\n".join(line.strip() for line in text.split("\n"))
    text = re.sub(needless, lambda found: "\n" * found[0].count("\n"), text, flags=re.MULTILINE | re.DOTALL)
    try:
        whole = ccsds_ndm.from_str(text)
    except (ccsds_ndm.NdmError, ValueError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{cause}. Correct that, or copy the states into a CSV table.") from error
    tables, times = [], list[str]()
    for message in whole.messages if isinstance(whole, ccsds_ndm.Ndm) else [whole]:
        if not isinstance(message, ccsds_ndm.Oem | ccsds_ndm.Opm):
            raise InputError("holds no Cartesian states that gcnet reads. Convert it to an OEM or an OPM.")
        for segment in message.segments if isinstance(message, ccsds_ndm.Oem) else [message.segment]:
            tables.append(_ccsds_segment(segment, times))
    for keyword in ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT", "MASS"):  # the library would keep only the last
        if len(re.findall(rf"^{keyword}\s*=", text, re.MULTILINE)) > len(times):
            raise InputError(f"states {keyword} twice in one message. An OPM has one state: use an OEM for several.")
    _note_times(times, account)
    return tables


def _ccsds_segment(segment: Any, times: list[str]) -> Table:
    vectors = segment.data.state_vector
    mass = getattr(getattr(segment.data, "spacecraft_parameters", None), "mass", None)
    rows = []
    for vector in vectors if isinstance(vectors, list) else [vectors]:
        times.append(vector.epoch)
        values = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot, *[mass] * (mass is not None)]
        rows.append(Row(len(times), [Exact(repr(value)) for value in values]))
    metadata = segment.metadata
    table = _table(rows, "km", "km/s", metadata.ref_frame, metadata.center_name, *["m [kg]"] * (mass is not None))
    table.row_noun = "state"
    return table


def _read_stk(text: str, account: Account) -> list[Table]:
    keywords: dict[str, str] = {}
    rows, times, width, ended, block = list[Row](), [], 0, False, None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if re.match(r"\s*begin\s+ephemeris\w", line, re.IGNORECASE):
            words = words[1:]  # some programs open and close the table of states as a block
        key, value = words[0].lower(), " ".join(words[1:])
        if (key, value.lower()) == ("end", "ephemeris"):
            ended = True
        elif ended:
            raise InputError(f"row {number}: follows `END Ephemeris`. Keep one ephemeris in a file.")
        elif key == "begin" and value.lower() != "ephemeris":
            block = value
        elif block:
            block = None if key == "end" else block
        elif key in STK_WIDTHS and not rows:
            width = STK_WIDTHS[key]
        elif key.startswith("ephemeris") and not value:
            raise InputError(f"row {number}: {quoted(words[0])} is not read. Export it as EphemerisTimePosVel.")
        elif (key.startswith("covariance") and not value) or (key == "end" and value.lower() in STK_WIDTHS):
            width = 0
        elif not width:
            keywords[key] = value
        elif len(words) != 1 + (3 if keywords.get("timeformat", "").upper().endswith("G") else 0) + width:
            raise InputError(f"row {number}: is not a time and {width} numbers. Check that row.")
        else:
            rows.append(Row(number, words[-width:][:6]))
            times.append(" ".join(words[:-width]))
    stated = keywords.get("numberofephemerispoints", str(len(rows)))
    if not ended or stated.lstrip("0") != str(len(rows)):
        cause = f"states {quoted(stated)} points" if ended else "lacks `END Ephemeris`"
        raise InputError(f"{cause}, and holds {len(rows)} under EphemerisTimePosVel. Export it again.")
    unit = STK_UNITS.get(keywords.get("distanceunit", "meters").lower())  # the defaults are STK's
    if unit is None:
        raise InputError(f"DistanceUnit {quoted(keywords['distanceunit'])} is not read. Export it in Meters.")
    _note_times(times, account)
    centre = keywords.get("centralbody") or "Earth (for lack of a CentralBody)"
    return [_table(rows, unit, f"{unit}/s", keywords.get("coordinatesystem", "Fixed"), centre)]


def _read_horizons(text: str, account: Account) -> list[Table]:
    *parts, rest = text.split("$$EOE")
    if "$$SOE" in rest or not parts or any(part.count("$$SOE") != 1 for part in parts):
        raise InputError("has no whole table between $$SOE and $$EOE. Download it again, as a vector table.")
    tables, times, line = [], list[str](), 1
    for part in parts:
        head, _, body = part.partition("$$SOE")
        line += head.count("\n")
        lines = [(number, row.strip()) for number, row in enumerate(body.split("\n"), line) if row.strip()]
        tables.append(_horizons_table(head, lines, times))
        line += body.count("\n")
    _note_times(times, account)
    return tables


def _horizons_table(head: str, lines: list[tuple[int, str]], times: list[str]) -> Table:
    def stated(key: str) -> str | None:
        found = re.findall(rf"^{key}\s*:([^{{\n]*)", head, re.MULTILINE)
        return found[-1].strip() if found else None

    legend = re.split(r"^\*{5,}\s*$", head.rstrip("* \n"), flags=re.MULTILINE)[-1]
    names = [name.strip() for name in legend.strip().rstrip(",").split(",")] if "," in legend else legend.split()
    wanted = [name.upper() for name in CARTESIAN]
    if not set(wanted) <= set(names):
        raise InputError("has no positions and velocities. Ask Horizons for a vector table of type 2 or 3.")
    units = HORIZONS_UNITS.get(stated("Output units") or "")
    if units is None:
        raise InputError(f"states none of {', '.join(HORIZONS_UNITS)} as `Output units`. Keep the whole header.")
    if not (kind := stated("Output type") or "GEOMETRIC").startswith("GEOMETRIC"):
        raise InputError(f"holds {quoted(kind)}, as an observer sees them. Ask Horizons for geometric states.")
    if (site := stated("Center-site name") or "BODY CENTER").upper() not in HORIZONS_CENTRES:
        raise InputError(f"is centred on the site {quoted(site)}. Ask Horizons for the body's centre, as in 500@10.")
    rows = []
    for number, cells in _horizons_records(lines, csv="," in legend):
        if len(cells) != len(names):
            raise InputError(f"row {number}: has {len(cells)} values, and the header has {len(names)}. Check them.")
        rows.append(Row(number, [cells[names.index(name)] for name in wanted]))
        times.append(cells[0])
    frame = ", ".join(filter(None, [stated("Reference frame"), stated("Coordinate systm")])) or "not stated"
    return _table(rows, *units, frame, stated("Center body name") or "not stated")


def _horizons_records(lines: list[tuple[int, str]], *, csv: bool) -> list[tuple[int, list[str]]]:
    """The values for each time: one line of CSV, or a date and then lines of numbers with or without labels."""
    records: list[tuple[int, list[str]]] = []
    for number, line in lines:
        if csv:
            records.append((number, [cell.strip() for cell in line.removesuffix(",").split(",")]))
        elif not records or re.match(r"[\d.]+\s*=\s*(A\.D\.|B\.C\.)", line):
            records.append((number, line.split()[:1]))
        else:
            records[-1][1].extend(re.sub(r"\b[A-Za-z]\w*\s*=", " ", line).split())
    return records
