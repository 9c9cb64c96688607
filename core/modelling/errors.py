"""The errors that guidance does not know. A size is 1σ, on each axis, and `of` names sensors, controls or a role.

Where a size is a `Drift` or a `Fault`, the error varies in flight.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.mission.fields import WIDEST_SHARE
from gcnet.core.modelling.arguments import names_in, unknown
from gcnet.core.modelling.quantities import Quantity, amount, si, whole
from gcnet.core.modelling.values import Drift, Fault, parameter_of
from gcnet.core.symbolic.model import Parameter
from gcnet.core.symbolic.symbols import Expression, cross, length, substituted, uses

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

MOST_WINDOWS = 100
Sizes = Quantity | Sequence[Quantity]
Size = Sizes | Drift | Fault


class Error:
    @property
    def course(self) -> int:
        """0 if it is constant, 1 for a drift and 2 for a fault."""
        size = getattr(self, "size", None)
        return isinstance(size, Drift) + 2 * isinstance(size, Fault)

    def declare(self, model: "DeclaredModel") -> None:
        raise NotImplementedError


def _share(spread: float) -> None:
    if spread > WIDEST_SHARE:
        raise InputError(f'is {spread:.0%}, and at most {WIDEST_SHARE:.0%} is allowed. Write a percentage as "5 %".')


def _is_zero(size: Any) -> bool:
    return isinstance(size, str | int | float) and not si(size)


def each_of(size: Any, count: int) -> list[Any]:
    """A size for each of so many values, from one for all or from a list."""
    if isinstance(size, Drift | Fault):
        return [replace(size, size=own) for own in each_of(size.size, count)]
    if not isinstance(size, list | tuple | np.ndarray):
        return [size] * count
    if len(size) != count:
        raise InputError(f"has {len(size)} sizes for {count} values. Give one for all, or one for each.")
    return list(size)


def error_of(name: str, source: str, size: Any, unit: str, *, singly: bool = False) -> Parameter:
    """One that is zero where there is no error. A fault strikes all of a source, unless it comes `singly`."""
    if not isinstance(size, Drift | Fault):
        return Parameter(name, source, spread=amount(size, unit))
    if (stated := parameter_of(name, size, unit)).nominal:
        raise InputError("has a Drift with a `mean`, which only a parameter can have. Leave it out.")
    return stated._replace(source=source, onset=stated.onset and stated.onset._replace(singly=singly))


def _axes(source: str, size: Any, unit: str, count: int = 3) -> list[Parameter]:
    names = [source] if count == 1 else [f"{source}_{axis}" for axis in "xyz"[:count]]
    return [error_of(name, source, own, unit) for name, own in zip(names, each_of(size, count), strict=True)]


@dataclass(frozen=True)
class Gain(Error):
    """Of each actuator, or of those named: the fraction by which it is too strong. A fault strikes one of them."""

    size: Size
    of: str | None = None

    def declare(self, model: "DeclaredModel") -> None:
        named, kind = (
            list(model.efforts_of) if self.of is None else names_in(self.of),
            ("", "drift", "fault")[self.course],
        )
        for name, size in zip(named, each_of(self.size, len(named)), strict=True):
            if name not in model.efforts_of:
                raise unknown(name, "control", model.efforts_of)
            names = (name, name) if model.engine and model.engine.name == name else (f"{name} gain", "gain_error")
            names = (f"{name} {kind}", f"{self.of or 'gain'} {kind}") if kind else names
            stated = error_of(*names, size, "", singly=True)._replace(nominal=1.0, least=0.0)
            if not stated.onset:
                _share(stated.spread)
            elif stated.shift - stated.spread < -1.0 - 1e-12:
                raise InputError('has a Fault below -100 %, which is a dead actuator. Write a loss as "-35 %".')
            gain, own = model.parameter(stated), model.efforts_of[name]
            model.effort[own] = [gain * effort for effort in model.effort[own]]


@dataclass(frozen=True)
class Pointing(Error):
    """A turn of the thrust."""

    size: Size

    def declare(self, model: "DeclaredModel") -> None:
        if not model.engine:
            raise InputError("Pointing needs a Thrust. For other controls, turn them by a parameter in `rates`.")
        source = ("pointing", "pointing_drift", "pointing_fault")[self.course]
        turn = list(map(model.parameter, _axes(source, self.size, "rad")))
        if uses(turn, model.p):
            model.effort = substituted(model.effort, model.u[:3], _turned(model.u[:3], turn))


def _turned(vector: Sequence[Expression], turn: Sequence[Expression]) -> list[Expression]:
    """Rodrigues' formula for the rotation vector `turn`, in half angles so that it holds at zero."""
    half = 0.5 * length(turn)
    sinc, once = hy.sin(half) / half, cross(turn, vector)
    parts = zip(vector, once, cross(turn, once), strict=True)
    return [v + sinc * (hy.cos(half) * a + 0.5 * sinc * b) for v, a, b in parts]


@dataclass(frozen=True)
class Disturbance(Error):
    """An acceleration, such as that of a wind or its gusts."""

    size: Size

    def declare(self, model: "DeclaredModel") -> None:
        places, source = model.places_of("velocity"), ("acceleration_bias", "gust", "acceleration_fault")[self.course]
        for place, push in zip(places, _axes(source, self.size, "m/s^2", len(places)), strict=True):
            model.rates[place] += model.parameter(push)


@dataclass(frozen=True)
class GroundHeight(Error):
    """Of the true ground over the expected one. The position is then judged along the ground."""

    size: Quantity

    def declare(self, model: "DeclaredModel") -> None:
        if not model.touches_down:
            raise InputError("GroundHeight needs a Touchdown. With another ending, use a parameter in its comparison.")
        if spread := amount(self.size, "m"):
            model.ground_level += model.parameter(Parameter("ground_height", "ground_height", spread=spread, unit="m"))
            model.clearance = model.altitude


@dataclass(frozen=True)
class Bias(Error):
    """Of navigation. With a Fault as its size, it is a jump."""

    of: str
    size: Size

    def declare(self, model: "DeclaredModel") -> None:
        kind, places = (
            ("bias", "drift", "jump")[self.course],
            model.sensor_places(self.of, needed=not _is_zero(self.size)),
        )
        sensors, biases = [model.sensors[place] for place in places], []
        if self.of in model.motion._fields and self.of not in (*model.state_units, *(x.name for x in sensors)):
            biases = _axes(f"{self.of}_{kind}", self.size, sensors[0].unit if sensors else "kg", len(places) or 1)
        else:
            for x, size in zip(sensors, each_of(self.size, len(sensors)), strict=True):
                source = "bias" if x.name in model.state_units else f"{x.name}_bias"
                source = f"{self.of} {kind}" if self.course else source
                biases.append(error_of(f"{x.name} {kind}", source, size, x.unit)._replace(unit=x.unit))
        for place, bias, stated in zip(places, list(map(model.parameter, biases)), biases, strict=False):
            model.sensed[place] += bias
            model.bias[place] = math.hypot(model.bias[place], stated.spread, stated.shift)


@dataclass(frozen=True)
class RangeBias(Error):
    """Of the position, as a fraction of the distance from the target."""

    size: Size

    def declare(self, model: "DeclaredModel") -> None:
        model.needs_target("a RangeBias")
        source = f"position_{('bias', 'drift', 'jump')[self.course]}_per_distance"
        for place, share in zip(model.sensor_places("position"), _axes(source, self.size, ""), strict=True):
            _share(share.spread)
            model.sensed[place] += model.parameter(share) * length(model.offset)


@dataclass(frozen=True)
class Noise(Error):
    """Of navigation, new in each period."""

    of: str
    size: Sizes

    def declare(self, model: "DeclaredModel") -> None:
        places = model.sensor_places(self.of)
        for place, size in zip(places, each_of(self.size, len(places)), strict=True):
            model.noise[place] = math.hypot(model.noise[place], amount(size, model.sensors[place].unit))


@dataclass(frozen=True)
class Outliers(Error):
    """So many wild samples in every flight, at uniformly drawn times, with these `sizes` by state or role."""

    count: int
    sizes: Mapping[str, Sizes]

    def declare(self, model: "DeclaredModel") -> None:
        model.outliers = whole(self.count, MOST_WINDOWS)
        if not isinstance(self.sizes, Mapping):
            raise InputError('Outliers needs its sizes by state or role, as in Outliers(3, {"position": "500 m"}).')
        for of, size in self.sizes.items():
            for place, own in zip(places := model.sensor_places(of), each_of(size, len(places)), strict=True):
                model.outlier_size[place] = amount(own, model.sensors[place].unit)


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
