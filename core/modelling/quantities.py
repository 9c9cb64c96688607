"""Quantities in model files: text with a unit, or a plain number in SI units."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.parsing.numerals import NUMBER, plain_text
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import coherent_unit, parse_quantity

Quantity = str | float
GRAMS_OR_GRAVITIES = re.compile(r"[mµμu]?g|G|[gG](0|_0|s|'s)")


class Shown(float):
    """A number in SI units, with the unit that a model file is to show it in."""

    unit: str

    def text(self) -> str:
        """In the SI unit where the other would round it."""
        short = f"{self / si(f'1 {self.unit}'):.12g} {self.unit}".strip()
        return short if si(short) == self else f"{float(self)!r} {coherent_unit(self.unit)}".strip()


def shown(value: float | None, unit: str) -> Any:
    if value is not None:
        value = Shown(value)
        value.unit = unit
    return value


def unit_of(*quantities: object, is_mass: bool = False) -> str:
    """The SI unit of the first of them that has one."""
    for text in (plain_text(each) for each in quantities if isinstance(each, str)):
        if number := NUMBER.match(text):
            if GRAMS_OR_GRAVITIES.fullmatch(given := text[number.end() :].strip()) and not is_mass:
                raise InputError(
                    f"{quoted(text)} may be a mass or a load. Give a mass in kg, and a load in m/s^2 or as in "
                    '"15 standard_gravity".'
                )
            if unit := coherent_unit(given):
                return unit
    return ""


def value_in(quantity: object, unit: str) -> float:
    """`quantity` in the SI unit `unit`."""
    if isinstance(quantity, str):
        return parse_quantity(quantity, unit)
    if isinstance(quantity, bool) or not isinstance(quantity, Real):
        given = "a function" if callable(quantity) else quoted(quantity)
        raise InputError(f'{given} is not a quantity. Give a number and its unit in quotes, as in "1.5 {unit or "m"}".')
    if not math.isfinite(quantity):
        raise InputError(f"{quantity} is not a finite number. Give one.")
    return float(quantity)


def si(quantity: Quantity) -> float:
    """A quantity such as ``"10 deg"`` as a number in SI units, for use in a formula."""
    return value_in(quantity, unit_of(quantity))


def amount(quantity: object, unit: str) -> float:
    """One that is zero or more."""
    if (value := value_in(quantity, unit)) < 0.0:
        raise InputError(f"{quoted(quantity)} is negative. Give zero or more.")
    return value


def positive(quantity: object, unit: str) -> float | None:
    """None stands for no limit."""
    if quantity is not None and value_in(quantity, unit) <= 0.0:
        raise InputError(f"{quoted(quantity)} is not above zero. Give more, or leave it out.")
    return None if quantity is None else value_in(quantity, unit)


def whole(count: object, most: int) -> int:
    if isinstance(count, bool) or not isinstance(count, int) or not 0 <= count <= most:
        raise InputError(f"{quoted(count)} is not a count. Give a whole number from 0 to {most:,}.")
    return count


def three(values: object, unit: str) -> Array:
    if isinstance(values, str) or np.shape(np.asarray(values, object)) != (3,):
        raise InputError(f'{quoted(values)} is not a vector. Give three values, as in [0, 0, "1.5 {unit}"].')
    return np.array([value_in(value, unit) for value in np.asarray(values, object)])
