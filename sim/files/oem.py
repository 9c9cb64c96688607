"""A flight as a CCSDS Orbit Ephemeris Message.

The message is laid out here because ccsds-ndm-py, which reads them, writes neither version 1.0 nor the decimal point
that the standard requires in every mantissa.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Frame
from gcnet.core.parsing.text import quoted
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.system.files import write_file
from gcnet.sim.files import for_gmat
from gcnet.sim.flight.telemetry import Telemetry

VERSIONS = ("3.0", "1.0")
UNIFORM_TIME_SYSTEMS = ("TDB", "TT", "TAI", "GPS", "TCB", "TCG")  # those without leap seconds
STATE_KEYWORDS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
DEGREE = 5  # of the interpolation that a reader is advised to use
SCHEMA_INSTANCE = {"xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"}
LONGEST_VALUE = 200  # a line has at most 254 characters

Keywords = Mapping[str, str]


def epochs_of(frame: Frame, times: Array) -> list[str]:
    """Dates to the nanosecond: at 50 km/s, a microsecond is 5 cm."""
    start = datetime.fromisoformat(frame.epoch or "")
    seconds, fractions = np.divmod(times + start.microsecond / 1e6, 1.0)
    carries, nanoseconds = np.divmod(np.rint(fractions * 1e9).astype(np.int64), 10**9)
    try:
        whole = [start.replace(microsecond=0) + timedelta(seconds=value) for value in (seconds + carries).tolist()]
    except OverflowError as error:
        raise InputError(f"From frame.epoch {frame.epoch}, the flight ends after the year 9999.") from error
    return [f"{date.isoformat()}.{fraction:09d}" for date, fraction in zip(whole, nanoseconds, strict=True)]


def has_inertial_states(model: SymbolicModel) -> bool:
    """Whether its states begin with a position and a velocity about a central body."""
    return model.centred and model.motion.position + model.motion.velocity == tuple(range(6))


def check_oem(mission: AnyMission, path: Path, version: str) -> Frame:
    """Refuse a version that cannot be written, and a mission that does not say when and where its flights are."""
    if version not in VERSIONS:
        raise InputError(f"OEM version {quoted(version)} cannot be written. Give '3.0', or '1.0' for GMAT.")
    if version == "1.0" and _is_xml(path):
        raise InputError(f"{path}: OEM version 1.0 is written only in keyword notation. End the name in .oem.")
    if not has_inertial_states(model := model_of(mission)):
        raise InputError(f"An ephemeris needs a central body, and {mission.name!r} has none. Write the flight as CSV.")
    frame = model.labels
    if missing := [f"frame.{key}" for key in ("epoch", "centre", "name") if not getattr(frame, key)]:
        raise InputError(
            f"An ephemeris needs {', '.join(missing)}, which mission {mission.name!r} does not state. Add a [frame] "
            'table such as: epoch = "2030-01-01T00:00:00", time_system = "TDB", centre = "SUN", name = "ICRF". '
            "In a model, `BodyFrame` takes the same."
        )
    if version == "1.0":
        year = datetime.fromisoformat(frame.epoch or "").year
        if frame.time_system not in for_gmat.TIME_SYSTEMS or year < for_gmat.FIRST_YEAR:
            raise InputError(
                f"OEM version 1.0 is written in UTC, which needs a frame.epoch from {for_gmat.FIRST_YEAR} on, in one "
                f"of {', '.join(for_gmat.TIME_SYSTEMS)}. Give one, or write version 3.0."
            )
    elif frame.time_system not in UNIFORM_TIME_SYSTEMS:
        raise InputError(
            f"An ephemeris needs a time scale without leap seconds, and frame.time_system is {frame.time_system}. "
            f"Give the epoch in one of {', '.join(UNIFORM_TIME_SYSTEMS)}."
        )
    return frame


@checked
def write_oem(telemetry: Telemetry, mission: AnyMission, path: str | Path, *, version: str = "3.0") -> Path:
    """Write one flight in the mission's inertial frame: XML if the name ends in ``.xml``, else keyword notation.

    `version` is ``"3.0"``, or ``"1.0"``, which is for GMAT, and so in UTC and EME2000.
    """
    path = Path(path)
    frame = check_oem(mission, path, version)
    epochs, time_system = epochs_of(frame, telemetry.times), str(frame.time_system)
    states, axes = telemetry.inertial_states(), str(frame.name)
    if version == "1.0":
        start = datetime.fromisoformat(frame.epoch or "")
        epochs, time_system = for_gmat.in_utc(start, time_system, telemetry.times), "UTC"
        states, axes = for_gmat.in_eme2000(states, axes)
    header = {"CREATION_DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"), "ORIGINATOR": "GCNET"}
    metadata = {
        "OBJECT_NAME": mission.name.encode("ascii", "backslashreplace").decode()[:LONGEST_VALUE],
        "OBJECT_ID": "UNKNOWN",
        "CENTER_NAME": str(frame.centre),
        "REF_FRAME": axes,
        "TIME_SYSTEM": time_system,
        "START_TIME": epochs[0],
        "STOP_TIME": epochs[-1],
        "INTERPOLATION": "LAGRANGE",
        "INTERPOLATION_DEGREE": str(min(DEGREE, len(epochs) - 1)),
    }
    in_km = (states / 1e3).tolist()
    # The standard allows 16 digits.
    rows = [[epoch, *(f"{value:.15e}" for value in state)] for epoch, state in zip(epochs, in_km, strict=True)]
    write_file(path, (_as_xml if _is_xml(path) else _as_keywords)(version, header, metadata, rows))
    return path


def _is_xml(path: Path) -> bool:
    return path.suffix.lower() == ".xml"


def _as_keywords(version: str, header: Keywords, metadata: Keywords, rows: list[list[str]]) -> str:
    def block(keywords: Keywords) -> str:
        return "".join(f"{keyword} = {value}\n" for keyword, value in keywords.items())

    states = "".join(" ".join(row) + "\n" for row in rows)
    return f"CCSDS_OEM_VERS = {version}\n{block(header)}\nMETA_START\n{block(metadata)}META_STOP\n\n{states}"


def _as_xml(version: str, header: Keywords, metadata: Keywords, rows: list[list[str]]) -> str:
    def block(parent: ElementTree.Element, tag: str, keywords: Keywords) -> None:
        element = ElementTree.SubElement(parent, tag)
        for keyword, value in keywords.items():
            ElementTree.SubElement(element, keyword).text = value

    message = ElementTree.Element("oem", SCHEMA_INSTANCE, id="CCSDS_OEM_VERS", version=version)
    block(message, "header", header)
    segment = ElementTree.SubElement(ElementTree.SubElement(message, "body"), "segment")
    block(segment, "metadata", metadata)
    data = ElementTree.SubElement(segment, "data")
    for row in rows:
        block(data, "stateVector", dict(zip(STATE_KEYWORDS, row, strict=True)))
    ElementTree.indent(message)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(message, encoding="unicode")}\n'
