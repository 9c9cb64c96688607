"""The errors that guidance does not know. A size is 1σ, on each axis, and `of` names sensors, controls or a role."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import heyoka as hy

from gcnet.core.errors import InputError
from gcnet.core.mission.fields import WIDEST_SHARE
from gcnet.core.modelling.arguments import names_in, unknown
from gcnet.core.modelling.quantities import Quantity, amount, si, whole
from gcnet.core.symbolic.model import Parameter
from gcnet.core.symbolic.symbols import Expression, cross, length, substituted

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

MOST_WINDOWS = 100


class Error:
    def declare(self, model: "DeclaredModel") -> None:
        raise NotImplementedError


def _share(size: Quantity) -> float:
    if (spread := amount(size, "")) > WIDEST_SHARE:
        raise InputError(f'is {spread:.0%}, and at most {WIDEST_SHARE:.0%} is allowed. Write a percentage as "5 %".')
    return spread


def _axes(model: "DeclaredModel", source: str, spread: float, count: int = 3) -> list[Expression]:
    names = [source] if count == 1 else [f"{source}_{axis}" for axis in "xyz"[:count]]
    return [model.parameter(Parameter(name, source, spread=spread)) for name in names]


@dataclass(frozen=True)
class Gain(Error):
    """Of each actuator, or of those named: a factor that is constant through a flight."""

    size: Quantity
    of: str | None = None

    def declare(self, model: "DeclaredModel") -> None:
        for name in model.efforts_of if self.of is None else names_in(self.of):
            if name not in model.efforts_of:
                raise unknown(name, "control", model.efforts_of)
            names = (name, name) if model.engine and model.engine.name == name else (f"{name} gain", "gain_error")
            gain, own = model.parameter(Parameter(*names, 1.0, _share(self.size), least=0.0)), model.efforts_of[name]
            model.effort[own] = [gain * effort for effort in model.effort[own]]


@dataclass(frozen=True)
class Pointing(Error):
    """A turn of the thrust that is constant through a flight."""

    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        if not model.engine:
            raise InputError("Pointing needs a Thrust. For other controls, turn them by a parameter in `rates`.")
        turn = _axes(model, "pointing", spread := amount(self.size, "rad"))
        if spread:
            model.effort = substituted(model.effort, model.u[:3], _turned(model.u[:3], turn))


def _turned(vector: Sequence[Expression], turn: Sequence[Expression]) -> list[Expression]:
    """Rodrigues' formula for the rotation vector `turn`, in half angles so that it holds at zero."""
    half = 0.5 * length(turn)
    sinc, once = hy.sin(half) / half, cross(turn, vector)
    parts = zip(vector, once, cross(turn, once), strict=True)
    return [v + sinc * (hy.cos(half) * a + 0.5 * sinc * b) for v, a, b in parts]


@dataclass(frozen=True)
class Disturbance(Error):
    """An acceleration that is constant through a flight, such as that of a wind."""

    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        places = model.places_of("velocity")
        for place, push in zip(
            places, _axes(model, "acceleration_bias", amount(self.size, "m/s^2"), len(places)), strict=True
        ):
            model.rates[place] += push


@dataclass(frozen=True)
class Bias(Error):
    """Of navigation, constant through a flight."""

    of: str
    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        places = model.sensor_places(self.of, needed=bool(si(self.size)))
        sensors = [model.sensors[place] for place in places]
        spreads = [amount(self.size, sensor.unit) for sensor in sensors]
        if self.of in model.motion._fields and self.of not in (*model.state_units, *(x.name for x in sensors)):
            biases = _axes(model, f"{self.of}_bias", max(spreads, default=0.0), len(places) or 1)
        else:
            sources = ["bias" if x.name in model.state_units else f"{x.name}_bias" for x in sensors]
            biases = [
                model.parameter(Parameter(f"{x.name} bias", source, spread=sigma, unit=x.unit))
                for x, source, sigma in zip(sensors, sources, spreads, strict=True)
            ]
        for place, bias, spread in zip(places, biases, spreads, strict=False):
            model.sensed[place], model.bias[place] = model.sensed[place] + bias, math.hypot(model.bias[place], spread)


@dataclass(frozen=True)
class RangeBias(Error):
    """Of the position, as a fraction of the distance from the target."""

    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        model.needs_target("a RangeBias")
        distance, shares = length(model.offset), _axes(model, "position_bias_per_distance", _share(self.size))
        for place, share in zip(model.sensor_places("position"), shares, strict=True):
            model.sensed[place] += share * distance


@dataclass(frozen=True)
class Noise(Error):
    """Of navigation, new in each period."""

    of: str
    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        for place in model.sensor_places(self.of):
            model.noise[place] = math.hypot(model.noise[place], amount(self.size, model.sensors[place].unit))


@dataclass(frozen=True)
class Outliers(Error):
    """So many wild samples in every flight, at uniformly drawn times, with these `sizes` by state or role."""

    count: int
    sizes: Mapping[str, Quantity]

    def declare(self, model: "DeclaredModel") -> None:
        model.outliers = whole(self.count, MOST_WINDOWS)
        if not isinstance(self.sizes, Mapping):
            raise InputError('Outliers needs its sizes by state or role, as in Outliers(3, {"position": "500 m"}).')
        for of, size in self.sizes.items():
            for place in model.sensor_places(of):
                model.outlier_size[place] = amount(size, model.sensors[place].unit)


@dataclass(frozen=True)
class Dropouts(Error):
    """So many gaps with no sample in every flight, at uniformly drawn times."""

    count: int
    duration: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        model.dropouts, model.dropout_duration = whole(self.count, MOST_WINDOWS), amount(self.duration, "s")


@dataclass(frozen=True)
class Outages(Error):
    """So many windows in every flight in which the actuators give nothing, at uniformly drawn times."""

    count: int
    duration: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        model.outages, model.outage_duration = whole(self.count, MOST_WINDOWS), amount(self.duration, "s")


@dataclass(frozen=True)
class Divert(Error):
    """The target moves along the ground by up to `distance`, when the vehicle is at one to two times `altitude`."""

    distance: Quantity
    altitude: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        model.needs_target("a Divert")
        if model.motion.position != (0, 1, 2) or not model.sees_position:
            raise InputError("Divert needs the position as the first three states, and sensors. Reorder `states`.")
        model.divert_distance, model.divert_altitude = amount(self.distance, "m"), amount(self.altitude, "m")
