"""The units that a report shows its figures in, chosen from the mission's own sizes."""

import math
from dataclasses import dataclass

from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.parsing.units import unit_factor

UNKNOWN = "–"
THOUSANDTHS = {"km": "m", "m": "mm", "m/s": "mm/s", "mm/s": "µm/s"}


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, in positional notation wherever that is readable."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if 1e-6 <= abs(value) < 1e13:
        text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    else:
        text = f"{value:.{digits}g}"
    return text.replace("-", "−")


@dataclass(frozen=True)
class Scale:
    """A unit, and its size in SI units. Calling it gives a value as text, in a finer unit if it is very small."""

    unit: str
    size: float = 1.0

    def __call__(self, value: float | None, digits: int = 3) -> str:
        if value and abs(value) < 0.01 * self.size and self.unit in THOUSANDTHS:
            return Scale(THOUSANDTHS[self.unit], self.size / 1000)(value, digits)
        text = number(None if value is None else value / self.size, digits)
        return text if text == UNKNOWN or not self.unit else f"{text}\u00a0{self.unit}"

    def titled(self, name: str) -> str:
        return f"{name} [{self.unit}]" if self.unit else name


PERCENT = Scale("%", 0.01)
DEGREES = Scale("deg", math.radians(1.0))


def length_scale(typical: float) -> Scale:
    unit = "AU" if typical >= 1.5e10 else "km" if typical >= 1e4 else "m"
    return Scale(unit, unit_factor(unit, "m"))


def time_scale(typical: float) -> Scale:
    longer = (Scale("years", 365.25 * 86400.0), Scale("days", 86400.0), Scale("h", 3600.0), Scale("min", 60.0))
    return next((scale for scale in longer if typical >= 3 * scale.size), Scale("s"))


def scale_for(unit: str, typical: float = 1.0) -> Scale:
    """How to show values of about this size in a model's SI `unit`."""
    if unit in ("m", "s"):
        return length_scale(typical) if unit == "m" else time_scale(typical)
    shown = unit.replace("^2", "²").replace("^3", "³")
    return Scale(shown.replace("rad", "deg"), DEGREES.size) if unit in ("rad", "rad/s", "rad/s^2") else Scale(shown)


@dataclass(frozen=True)
class Scales:
    """Of a mission's distances, misses of its target, times, speeds and masses."""

    distance: Scale
    miss: Scale
    time: Scale
    speed: Scale = Scale("m/s")
    mass: Scale = Scale("kg")

    @classmethod
    def of(cls, mission: AnyMission, time_of_flight: float) -> "Scales":
        model, time = model_of(mission), time_scale(time_of_flight)
        if not (target := model.target):
            return cls(Scale("m"), Scale("m"), time)
        length = (
            target.radius if target.up is None else math.dist(model.start[[*model.motion.position]], target.position)
        )
        return cls(length_scale(length), length_scale(target.tolerance[0]), time)
