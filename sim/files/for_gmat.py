"""Epochs in UTC and states in EME2000, which are all that GMAT takes from an OEM about any body."""

import warnings
from datetime import datetime

import erfa
import numpy as np

from gcnet.core.arrays import Array

TIME_SYSTEMS = ("TDB", "TT", "TAI", "GPS", "UTC")  # TCB and TCG measure lengths differently too
FIRST_YEAR = 1972  # of UTC with whole leap seconds
TAI_AHEAD_OF_GPS = 19.0  # s
OBLIQUITY = 84381.448 * erfa.DAS2R  # defines ECLIPJ2000

_FROM_ICRF = erfa.bp00(erfa.DJ00, 0.0)[0]
_TO_EME2000 = {"ICRF": _FROM_ICRF, "GCRF": _FROM_ICRF, "J2000": np.eye(3)}
_TO_EME2000["ECLIPJ2000"] = _FROM_ICRF @ erfa.rx(-OBLIQUITY, np.eye(3))


def in_eme2000(states: Array, frame: str) -> tuple[Array, str]:
    """The states and the name of their frame. Those in a frame that is not known here stay in it."""
    if frame.upper() not in _TO_EME2000:
        return states, frame
    return (states.reshape(-1, 3) @ _TO_EME2000[frame.upper()].T).reshape(states.shape), "EME2000"


def in_utc(start: datetime, time_system: str, times: Array) -> list[str]:
    """The dates of `times` after `start`, to the nanosecond."""
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):  # later leap seconds are not known
        day, fraction = erfa.dtf2d(time_system, *start.timetuple()[:5], start.second + start.microsecond / 1e6)
        if time_system == "UTC":
            day, fraction = erfa.utctai(day, fraction)
        days, seconds = np.divmod(times + TAI_AHEAD_OF_GPS * (time_system == "GPS"), erfa.DAYSEC)
        date = day + days, fraction + seconds / erfa.DAYSEC
        if time_system == "TDB":
            date = erfa.tdbtt(*date, erfa.dtdb(*date, 0.0, 0.0, 0.0, 0.0))
        if time_system in ("TDB", "TT"):
            date = erfa.tttai(*date)
        parts = erfa.d2dtf("UTC", 9, *erfa.taiutc(*date))
    return [
        "{:04d}-{:02d}-{:02d}T{:02d}:{:02d}:{:02d}.{:09d}".format(*calendar, *clock)
        for *calendar, clock in zip(*(part.tolist() for part in parts), strict=True)
    ]
