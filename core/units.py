"""Quantities as users type them."""

from functools import cache

import pint


@cache
def _registry() -> pint.UnitRegistry:
    return pint.UnitRegistry()


def parse_quantity(text: str, unit: str) -> float:
    """The value of `text`, such as ``"1.3 AU"``, in `unit`."""
    number, given = text.split(maxsplit=1)
    return float(number) * _registry().Quantity(1.0, given.replace("AU", "au")).to(unit).magnitude
