"""Values that are drawn anew for each flight, or that the world has otherwise than guidance was designed for."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.quantities import Quantity, amount, positive, unit_of, value_in
from gcnet.core.parsing.text import quoted
from gcnet.core.symbolic.model import Parameter
from gcnet.core.symbolic.varying import Onset


@dataclass(frozen=True)
class Between:
    """The bounds of a control, which may also change by at most a `rate`, or a value drawn uniformly.

    With a `shortest_pulse` the control is a valve, and its command the mean over a period. It takes no size within a
    `forbidden` band.
    """

    low: Quantity
    high: Quantity
    _: KW_ONLY
    rate: Quantity | None = None
    shortest_pulse: Quantity | None = None
    forbidden: Sequence[Quantity] | None = None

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
    """A parameter that guidance is designed for, and what it really is."""

    design: Quantity
    truth: Quantity | Normal | Between


Lag = Quantity | Normal | Between | Mistaken


@dataclass(frozen=True)
class Drift:
    """A first-order Gauss–Markov process about its `mean`, with this 1σ and this correlation time."""

    size: Quantity | Sequence[Quantity]
    time: Quantity
    _: KW_ONLY
    mean: Quantity = 0.0


@dataclass(frozen=True)
class Fault:
    """Zero until a time that is uniform `within` so long, or else in the optimal flight, and then `size` for good."""

    size: Quantity | Between | Normal | Sequence[Quantity | Between | Normal]
    _: KW_ONLY
    probability: Quantity = 1.0
    within: Quantity | None = None


def _fault(name: str, fault: Fault, unit: str | None) -> Parameter:
    if isinstance(fault.size, Drift | Fault | Mistaken):
        raise InputError('needs the size of a Fault as a quantity, a Between or a Normal, as in Between(0, "35 %").')
    if not 0.0 <= (chance := value_in(fault.probability, "")) <= 1.0:
        raise InputError('needs a probability from 0 to 100 %. Write a percentage as "50 %".')
    after, onset = parameter_of(name, fault.size, unit), Onset(chance, positive(fault.within, "s"), singly=True)
    return after._replace(nominal=0.0, shift=after.nominal, onset=onset)


def parameter_of(name: str, value: object, unit: str | None = None) -> Parameter:
    if isinstance(value, Fault):
        return _fault(name, value, unit)
    if isinstance(value, Drift):
        if not (time := amount(value.time, "s")):
            raise InputError('needs the correlation time of a Drift, as in Drift("5 %", "120 s").')
        unit = unit_of(value.mean, value.size) if unit is None else unit
        spread = Normal(value.mean, cast(Quantity, value.size) if value.mean else amount(value.size, unit))
        return parameter_of(name, spread, unit)._replace(time=time)
    if unit is None:
        stated = vars(value).values() if isinstance(value, Normal | Between | Mistaken) else [value]
        unit = unit_of(*stated, is_mass=name == "m" or "mass" in name.lower())
    if isinstance(value, Normal):
        mean, relative = value_in(value.mean, unit), "%" in str(value.sigma) and "%" not in str(value.mean)
        sigma = abs(mean) * amount(value.sigma, "") if relative else amount(value.sigma, unit)
        return Parameter(name, name, mean, sigma, unit=unit)
    if isinstance(value, Between):
        for key in ("rate", "shortest_pulse", "forbidden"):
            if getattr(value, key) is not None:
                raise InputError(f"has a `{key}`, which only a control can have. Leave it out.")
        low, high = value.bounds(unit)
        return Parameter(name, name, 0.5 * (low + high), 0.5 * (high - low), uniform=True, unit=unit)
    if isinstance(value, Mistaken):
        design, truth = value_in(value.design, unit), parameter_of(name, value.truth, unit)
        if truth.time or truth.onset or truth.shift:
            raise InputError("needs the truth of a Mistaken as a quantity, a Normal or a Between.")
        return truth._replace(source="truth", nominal=design, shift=truth.nominal - design)
    if isinstance(value, tuple | list | np.ndarray):
        raise InputError("has several values. Use Between or Normal for a spread, and one name for each component.")
    return Parameter(name, name, value_in(value, unit), unit=unit)
