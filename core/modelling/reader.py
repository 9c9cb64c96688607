"""Reading the arguments of a `Model`, so that each fault names its own."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Named, names_in, unknown
from gcnet.core.modelling.formula import expression_of
from gcnet.core.modelling.quantities import value_in
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.symbols import Expression

MOST = {"states": 32, "sensors": 32, "controls": 8, "parameters": 256, "at_end": 32, "along": 32}
RESERVED = ("time", "time_to_go")  # columns of their own in gcnet's tables
Result = TypeVar("Result")
Blaming = Callable[..., AbstractContextManager[None]]  # gives a fault in its block an argument, a key and any line


@contextmanager
def by_argument(argument: str, key: str = "") -> Iterator[None]:
    """For a model that has no file. Python's own errors pass, since their traceback shows the line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{argument}{f'[{key!r}]' * bool(key)}: {error}") from error


@dataclass(frozen=True)
class Reader:
    declared: Any  # the `Model`
    blaming: Blaming

    def read(self, argument: str, reader: Callable[[Any], Result]) -> Result:
        with self.blaming(argument):
            return reader(getattr(self.declared, argument))

    def require(self, holds: object, argument: str, message: str, key: str = "") -> None:
        if not holds:
            with self.blaming(argument, key):
                raise InputError(message)

    def table(
        self, argument: str, reader: Callable[[str, Any], Result], among: tuple[str, Mapping[str, Any]] | None = None
    ) -> dict[str, Result]:
        """An argument that is a dictionary, with a key of several names spread over them."""
        table, found = getattr(self.declared, argument), {}
        self.require(isinstance(table, Mapping), argument, 'must be a dictionary, as in {"name": ..., "other": ...}.')
        for key, value in table.items():
            with self.blaming(argument, str(key)):
                several = isinstance(key, str) and argument not in ("at_end", "along")
                for name in (names_in(key) if several else None) or [key]:
                    if among and name not in among[1]:
                        raise unknown(name, *among)
                    if checked_name(name) in found:
                        raise InputError(f"`{name}` is given twice. Keep one.")
                    found[name] = reader(name, value)
            most = MOST.get(argument, len(found))
            self.require(len(found) <= most, argument, f"has over {most} entries, which is the limit. Use fewer.")
        return found

    def refuse_clashes(self, **tables: Mapping[str, Any]) -> None:
        taken = dict.fromkeys(RESERVED, "gcnet's own columns")
        for argument, table in tables.items():
            self.require(table or argument == "parameters", argument, "is empty. Declare at least one.")
            for name in table:
                self.require(name not in taken, argument, f"is also among {taken.get(name)}. Rename it.", name)
                taken[name] = f"the {argument}"


def checked_name(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name)) or keyword.iskeyword(name):
        raise InputError(
            f"{quoted(name)} cannot be a name in Python and C. Use a letter, then up to 39 letters, digits or _."
        )
    return name


def checked_unit(unit: object) -> str:
    if not isinstance(unit, str):
        raise InputError(f'{quoted(unit)} is not a unit. Give one in quotes, as in "m/s", or "" for a plain number.')
    unit = "" if unit.strip() in ("1", "-") else unit.strip()
    if value_in(f"1 {unit}", coherent := coherent_unit(unit)) != 1.0:
        raise InputError(
            f'{quoted(unit)} is not an SI unit, and formulas are in SI units. Declare "{coherent}". '
            f"Starts, errors and limits may still be given in {unit}."
        )
    return coherent


def _flattened(values: Any) -> Iterator[Any]:
    if isinstance(values, list | tuple | Named | Iterator) or np.ndim(values):
        for value in values:
            yield from _flattened(value)
    else:
        yield values


def for_each_state(result: Any, states: Mapping[str, Any], kind: str = "state") -> list[Expression]:
    """From a list in the states' order, which may hold vectors, or from a dictionary by name."""
    if result is None:
        raise InputError(f"the function returns nothing. End it with `return [...]`, one value for each {kind}.")
    if not isinstance(result, Mapping):
        if len(values := list(_flattened(result))) != len(states):
            wanted = f"Give one for each of the {len(states)} {kind}s: {', '.join(states)}."
            raise InputError(f"the function returns {len(values)} values. {wanted}")
        return list(map(expression_of, values))
    found = {}
    for key, value in result.items():
        names, values = names_in(str(key)), list(_flattened(value))
        if len(values) != len(names):
            raise InputError(f"{quoted(key)} gets {len(values)} values. Give one for each of its names.")
        for name, each in zip(names, values, strict=True):
            if name not in states:
                raise unknown(name, kind, states)
            if name in found:
                raise InputError(f"`{name}` is given twice. Keep one.")
            found[name] = expression_of(each)
    if missing := [name for name in states if name not in found]:
        raise InputError(f"gives nothing for {', '.join(missing)}. Give a value for every {kind}, even if it is 0.")
    return [found[name] for name in states]
