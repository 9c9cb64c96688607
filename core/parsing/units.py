"""Quantities as users type them.

pint misreads whole strings silently, so the number is read here, and pint sees only a unit of a checked form.
"""

import math
import re
import sys
from contextlib import ExitStack
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any

from gcnet.core.errors import InputError
from gcnet.core.parsing.numerals import NUMBER, plain_text, value_of
from gcnet.core.parsing.text import quoted

LONGEST_QUANTITY = 200  # characters

KINDS = {
    "m": "a length",
    "m/s": "a speed",
    "m/s^2": "an acceleration",
    "m^3/s^2": "a gravitational parameter",
    "kg": "a mass",
    "N": "a force",
    "s": "a time",
    "rad": "an angle",
    "rad/s": "a rate of turn",
    "": "a plain number",
}

# The usual units, each as its SI unit and factor, spare most commands the half second that pint takes to start.
USUAL_UNITS = {unit: (unit, 1.0) for unit in KINDS} | {
    "km": ("m", 1e3),
    "cm": ("m", 0.01),
    "AU": ("m", 149597870700.0),
    "km/s": ("m/s", 1e3),
    "AU/year": ("m/s", 149597870700.0 / 31557600.0),
    "mm/s^2": ("m/s^2", 1e-3),
    "standard_gravity": ("m/s^2", 9.80665),
    "km^3/s^2": ("m^3/s^2", 1e9),
    "min": ("s", 60.0),
    "h": ("s", 3600.0),
    "day": ("s", 86400.0),
    "deg": ("rad", math.pi / 180.0),
    "deg/s": ("rad/s", math.pi / 180.0),
    "%": ("", 0.01),
}

# Words that mean one thing in a mission whatever their case. To pint, AU is absorbance and S is siemens.
_ANY_CASE = (
    {word: word for word in ("m", "km", "cm", "ft", "au", "s", "sec", "min", "h", "hr", "d", "day", "yr", "kg", "lbf")}
    | {word: word for word in ("deg", "rad", "rpm")}
    | {"n": "N", "kn": "kN", "y": "year", "kgs": "kg", "lbm": "lb", "hz": "(turn/s)", "rev": "turn", "revs": "turn"}
    | {"rads": "rad"}  # to pint, a dose of radiation
    | {"°": "deg", "º": "deg", "%": "percent", "‰": "permille", "per": "/"}
)
# Outside SI, a letter in front is rarely the prefix that pint takes it for: mt is a metric ton, and Mlbf may be mega.
_TAKE_ANY_PREFIX = ("meter", "gram", "second", "newton", "radian", "hertz", "year", "joule", "watt", "pascal", "ampere")
_TAKE_MILLI = ("degree", "arcsecond", "force_pound")
# By pint's names, the units whose size depends on the country or the trade, and what to use for each.
_AMBIGUOUS = {
    name: remedy
    for remedy, names in {
        "mrad or deg": "mil grade",
        "t or kg": "ton hundredweight quarter",
        "kN or lbf": "force_ton",
        "L or m^3": "gallon quart pint gill cup fluid_ounce barrel bushel",
        "W": "horsepower",
        "J": "calorie",
    }.items()
    for name in names.split()
}
_TORQUE = re.compile(r"([mk]?N)m(s?)")  # to pint, Nm is a count of yarn
_TOKEN = re.compile(
    r"""(?P<word>[^\W\d]+|[°%‰])(?:\ ?(?:\^|\*\*)\ ?)?(?P<power>[-+]?\d|\([-+]?\d\))?(?!\d)
    |(?P<sign>[/()]|^1(?=\ ?/))|[ ·⋅.]|\*(?!\*)""",
    re.VERBOSE,
)


@cache
def _registry() -> Any:
    with ExitStack() as undo:
        if callable(watcher := sys.getprofile()):  # it watches a user's model, and would slow pint's start
            undo.callback(sys.setprofile, watcher)
            sys.setprofile(None)
        import pint

        return pint.UnitRegistry()


def _pint_word(word: str) -> str:
    if word.lower() in _ANY_CASE:
        return _ANY_CASE[word.lower()]
    if torque := _TORQUE.fullmatch(word):
        return f"({torque[1]}*m{'*s' * bool(torque[2])})"
    name = word.lower() if len(word) > 3 else word
    return f"({name}*turn)" if name.endswith(("Hz", "hertz")) else name


def _pint_expression(unit: str) -> str | None:
    """`unit` as words with one-digit powers, or None if it has another form."""
    tokens = list(_TOKEN.finditer(unit))
    if sum(len(token[0]) for token in tokens) != len(unit) or re.search("/ ?/", unit):
        return None
    parts = [
        token["sign"] or _pint_word(token["word"]) + (f"**{token['power']}" if token["power"] else "")
        for token in tokens
        if token["sign"] or token["word"]
    ]
    return re.sub(r"(?<![/(]) (?![/)])", "*", " ".join(parts)).replace(" ", "")


def _counts_from_zero(name: str) -> bool:
    """Whether a factor converts it. pint gives one for decibels and degrees Celsius too."""
    return bool(_registry().Quantity(0.0, name).to_root_units().magnitude == 0.0)


def _refuse_ambiguous(unit: str) -> None:
    for word, power in (token.group("word", "power") for token in _TOKEN.finditer(unit) if token["word"]):
        if (power and _TORQUE.fullmatch(word)) or word.lower() in ("pas", "lbfs"):
            raise InputError(f"the unit {quoted(word)} has more than one meaning. Put a space between its factors.")
        if word.lower() == "nm" and word != "Nm" and not re.search(r"s\W*2|/s/s", unit):
            raise InputError(f"the unit {quoted(word)} has more than one meaning. Use nmi or m.")
        if word.lower() in _ANY_CASE:
            continue
        prefix, name, _ = next(iter(_registry().parse_unit_name(_pint_word(word))), ("", "", ""))
        if name and not _counts_from_zero(name):
            raise InputError(f"the unit {quoted(word)} is logarithmic or does not count from zero. Use an SI unit.")
        plain = (
            prefix in ("", "kilo", "micro")
            or word.lower().startswith(prefix)
            or name in _TAKE_ANY_PREFIX
            or (name in _TAKE_MILLI and word.startswith("m"))
        )
        if (name in _AMBIGUOUS and not word.lower().startswith(("gon", "gradian"))) or not plain:
            written_out = f"an SI unit, or write it out, as in {prefix}{name}"
            remedy = _AMBIGUOUS.get(name.removeprefix("metric_"), written_out)
            raise InputError(f"the unit {quoted(word)} has more than one meaning. Use {remedy}.")


def _in_root_units(unit: str) -> tuple[float, Any] | None:
    expression = _pint_expression(unit) if len(unit) <= LONGEST_QUANTITY else None
    if expression is None:
        return None
    registry = _registry()
    try:
        factor, root = registry.get_root_units("1" * expression.startswith("/") + expression)
    except Exception:  # pint's parser raises whatever its tokenizer and evaluator meet
        return None
    _refuse_ambiguous(unit)
    return (float(factor), root) if 0.0 < factor < math.inf else None


@lru_cache(maxsize=256)
def si_unit(unit: str) -> tuple[str, float] | None:
    """The one of `KINDS` that `unit` measures and its size in that, or None if it is no such unit."""
    unit = plain_text(unit)
    if unit in USUAL_UNITS:
        return USUAL_UNITS[unit]
    given = _in_root_units(unit)
    if given is None:
        return None
    # Root units keep the radian, so that a share cannot pass for an angle. SI writes rad/s as 1/s too.
    for kind, spelling in [*zip(KINDS, KINDS, strict=True), ("rad/s", "1/s")]:
        factor, root = _registry().get_root_units(spelling)
        if root == given[1]:
            return kind, given[0] / factor
    return None


@lru_cache(maxsize=256)
def _size_in(given: str, unit: str) -> float | None:
    if given == unit:
        return 1.0
    if unit in KINDS:
        kind, factor = si_unit(given) or (None, 0.0)
        return factor if kind == unit else None
    own, other = _in_root_units(plain_text(given)), _in_root_units(unit)
    return own[0] / other[0] if own and other and own[1] == other[1] else None


def measures(given: str, unit: str) -> bool:
    """Whether `given` is a unit of the same kind as `unit`."""
    return _size_in(given, unit) is not None


def unit_factor(given: str, unit: str) -> float:
    """The size of the unit `given` in `unit`, which is one of `KINDS` or any other that a model uses."""
    if factor := _size_in(given, unit):
        return float(f"{factor:.15g}")  # drops the rounding of pint's chained conversions
    if unit not in KINDS:
        raise InputError(f"{quoted(given)} is not a unit that fits here. Give one of the same kind as {unit}.")
    kind = (si_unit(given) or (None,))[0]
    usual = " or ".join([name for name, (si, _) in USUAL_UNITS.items() if name and si == unit][:3])
    found = "is not a unit that fits here" if kind is None else f"measures {KINDS[kind]}"
    raise InputError(f"{quoted(given)} {found}. Give {KINDS[unit]}, for example in {usual}.")


def parse_quantity(text: str, unit: str) -> float:
    """The value of `text`, such as ``"1.3 AU"``, in `unit`, which is one of `KINDS`."""
    if len(text) > LONGEST_QUANTITY:
        raise InputError(f"{quoted(text)} is over {LONGEST_QUANTITY} characters long. Give one number and its unit.")
    plain = plain_text(text)
    number = NUMBER.match(plain)
    if number is None:
        raise InputError(f'{quoted(text)} does not begin with a finite number. Write it as in "1.5 {unit or "%"}".')
    given = plain[number.end() :].strip()
    if unit and not given:
        raise InputError(f'{quoted(text)} has no unit. Add the one you mean, as in "{plain} {unit}".')
    # In decimal, so that 30.27 km and 30270 m are the same double. Adding zero turns −0 into 0.
    value = float(value_of(number) * Decimal(repr(unit_factor(given, unit)))) + 0.0
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is too large. Check its exponent.")
    return value


@lru_cache(maxsize=256)
def coherent_unit(unit: str) -> str:
    """The SI unit of the kind that `unit` measures, which is `unit` itself where that has the size 1."""
    if unit in ("m^2", "W/m^2", "J/m^2"):  # usual too, though of no kind that a mission file has
        return unit
    if known := si_unit(unit):
        return unit if unit == "1/s" else known[0]
    if re.search(r"(°|deg) ?[CF]\b|celsius|fahrenheit", unit, re.IGNORECASE):
        raise InputError(f"{quoted(unit)} does not count from zero. Give temperatures in K.")
    given = _in_root_units(plain_text(unit))
    if given is None:
        raise InputError(f'{quoted(unit)} is not a unit that gcnet knows. Write one such as "m/s^2" or "N m".')
    factor, base = _registry().get_base_units(given[1])
    if math.isclose(given[0] * factor, 1.0):
        return plain_text(unit)
    return f"{base:~C}".replace("**", "^").replace("*", " ")


def base_exponents(unit: str) -> dict[str, int]:
    """An SI unit as powers of kg, m, s, A, K, mol, cd and rad."""
    given = _in_root_units(plain_text(unit))
    if given is None:
        raise InputError(f'{quoted(unit)} is not a unit that gcnet knows. Write one such as "m/s^2" or "N m".')
    powers = _registry().Quantity(1.0, given[1]).to_base_units().unit_items()
    found = {_registry().get_symbol(name): int(power) for name, power in powers}
    return {base: found[base] for base in ("kg", "m", "s", "A", "K", "mol", "cd", "rad") if base in found}
