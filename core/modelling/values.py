"""Values that are drawn anew for each flight, or that the world has otherwise than guidance was designed for."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.quantities import Quantity, amount, unit_of, value_in
from gcnet.core.parsing.text import quoted
from gcnet.core.symbolic.model import Parameter


@dataclass(frozen=True)
class Between:
    """The bounds of a control, which may also change by at most a `rate`, or a value drawn uniformly."""

    low: Quantity
    high: Quantity
    _: KW_ONLY
    rate: Quantity | None = None

    def bounds(self, unit: str) -> tuple[float, float]:
        low, high = value_in(self.low, unit), value_in(self.high, unit)
        if low >= high:
            raise InputError(f"{quoted(self.low)} is not below {quoted(self.high)}. Give the lower bound first.")
        return low, high


@dataclass(frozen=True)
class Normal:
    """A value drawn from a normal distribution."""

    mean: Quantity
    sigma: Quantity


@dataclass(frozen=True)
class Mistaken:
    """A parameter that guidance is designed for, and the value that it has in every flight."""

    design: Quantity
    truth: Quantity


def parameter_of(name: str, value: object, unit: str | None = None) -> Parameter:
    if unit is None:
        unit = unit_of(*(vars(value).values() if isinstance(value, Normal | Between | Mistaken) else [value]))
    if isinstance(value, Normal):
        mean, relative = value_in(value.mean, unit), "%" in str(value.sigma) and "%" not in str(value.mean)
        sigma = abs(mean) * amount(value.sigma, "") if relative else amount(value.sigma, unit)
        return Parameter(name, name, mean, sigma, unit=unit)
    if isinstance(value, Between):
        if value.rate is not None:
            raise InputError("has a `rate`, which only a control can have. Leave it out.")
        low, high = value.bounds(unit)
        return Parameter(name, name, 0.5 * (low + high), 0.5 * (high - low), uniform=True, unit=unit)
    if isinstance(value, Mistaken):
        design = value_in(value.design, unit)
        return Parameter(name, "truth", design, shift=value_in(value.truth, unit) - design, unit=unit)
    if isinstance(value, tuple | list | np.ndarray):
        raise InputError("has several values. Use Between or Normal for a spread, and one name for each component.")
    return Parameter(name, name, value_in(value, unit), unit=unit)
