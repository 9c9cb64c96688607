"""The arguments of a user's functions: named values, and random draws."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling import maths
from gcnet.core.modelling.formula import Formula
from gcnet.core.modelling.quantities import unit_of, value_in
from gcnet.core.parsing.text import nearest, quoted
from gcnet.core.symbolic.symbols import Expression

KINDS = {"s": "state", "u": "control", "p": "parameter"}
Function = Callable[..., Any]
Symbols = Mapping[str, Mapping[str, Expression]]  # by the letter of their kind, then by name


def names_in(key: str) -> list[str]:
    return key.replace(",", " ").split()


def unknown(name: object, kind: str, known: Mapping[str, Any]) -> InputError:
    guess = nearest(str(name), known)
    choices = f"Use one of {', '.join(known)}." if known else f"Declare it under `{kind}s`."
    return InputError(f"there is no {kind} {quoted(name)}. {f'Did you mean `{guess}`?' if guess else choices}")


def _formula(value: Any) -> Any:
    return maths.vector(*map(Formula, value)) if isinstance(value, list) else Formula(value)


class Named:
    """``s.x`` is one value, ``s["x y z"]`` an array of several, and ``x, y, z = s`` all in their declared order."""

    def __init__(self, letter: str, symbols: Symbols) -> None:
        self.__letter, self.__symbols = letter, symbols

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in (own := self.__symbols[self.__letter]):
            return _formula(own[name])
        for letter, kind in KINDS.items():
            if name in self.__symbols[letter]:
                raise InputError(f"`{name}` is a {kind}. Write {letter}.{name}, in a function that takes (s, u, p).")
        if name in ("t", "time"):
            raise InputError(f"there is no `{name}`. For the time, give the function an argument `t`.")
        raise unknown(name, KINDS[self.__letter], own)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str | tuple):
            values = [getattr(self, name) for name in (names_in(key) if isinstance(key, str) else key)]
            return values[0] if len(values) == 1 else maths.vector(values)
        return np.array(list(self), object)[key]

    def __iter__(self) -> Iterator[Any]:
        return map(_formula, self.__symbols[self.__letter].values())

    def __len__(self) -> int:
        return len(self.__symbols[self.__letter])


def _arguments(function: Function) -> list[str]:
    stated = inspect.signature(function).parameters.values()
    return [each.name for each in stated if each.default is each.empty or each.name in KINDS]


def takes_time(part: Any) -> bool:
    """Whether a function anywhere in this part of a model has the argument `t`."""
    if isinstance(part, Mapping | list | tuple):
        return any(map(takes_time, part.values() if isinstance(part, Mapping) else part))
    if callable(part):
        with suppress(ValueError):  # it has no signature, which is reported where it is called
            return "t" in _arguments(part)
    return is_dataclass(part) and takes_time(vars(part))


def called(function: Any, symbols: Symbols, target: Sequence[Expression] = ()) -> Any:
    """The result of a function that takes any of s, u, p, t and target by those names, or the first few by others."""
    if not callable(function):
        raise InputError(f"{quoted(function)} is not a function. Give one, as in `lambda s, u, p: ...`.")
    wanted = _arguments(function)
    if "target" in wanted and not target:
        raise InputError("the function takes `target`. Add `target=Target(...)`, which `rates` cannot use.")
    known: dict[str, Any] = {letter: Named(letter, symbols) for letter in KINDS}
    known |= {
        name: _formula(value) for name, value in {"target": list(target), **symbols["clock"]}.items() if name in wanted
    }
    if {*wanted} <= {*known}:
        return function(*(known[name] for name in wanted))
    if len(wanted) > len(KINDS) or {"t", "target"} & {*wanted}:
        raise InputError(f"the function takes ({', '.join(wanted)}). Make it take (s, u, p, t), or some of those.")
    return function(*(known[letter] for letter in "sup"[: len(wanted)]))


class Draws:
    """What a `starts` function draws from. Bounds are quantities, formulas, or lists that give an array."""

    def __init__(self) -> None:
        self.symbols: list[Expression] = []
        self.made: dict[Expression, str] = {}  # each draw in its standard form, and the call that gives that

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(f"there is no draw.{name}. Use draw.uniform, draw.normal or draw.direction.")

    def _next(self, *, uniform: bool) -> Formula:
        self.symbols.append(normal := hy.expression(f"draw_{len(self.symbols)}"))
        value = hy.erf(normal * math.sqrt(0.5)) if uniform else normal
        self.made[value] = "draw.uniform(-1, 1)" if uniform else "draw.normal(0, 1)"
        return Formula(value)

    def _each(self, draw: Any, first: Any, second: Any, size: int | None) -> Any:
        def once(*values: Any) -> Any:
            return draw(*(value_in(value, unit_of(*values)) if isinstance(value, str) else value for value in values))

        first = np.asarray(first, object) if size is None else np.broadcast_to(np.asarray(first, object), size)
        return np.frompyfunc(once, 2, 1)(first, np.asarray(second, object))

    def uniform(self, low: Any, high: Any, size: int | None = None) -> Any:
        return self._each(lambda a, b: 0.5 * (a + b) + 0.5 * (b - a) * self._next(uniform=True), low, high, size)

    def normal(self, mean: Any, sigma: Any, size: int | None = None) -> Any:
        return self._each(lambda a, b: a + b * self._next(uniform=False), mean, sigma, size)

    def direction(self) -> Any:
        """A unit vector, uniform over the sphere."""
        z, bearing = self.uniform(-1.0, 1.0), self.uniform(-math.pi, math.pi)
        aside = maths.sqrt(1.0 - z * z)
        return maths.vector(aside * maths.cos(bearing), aside * maths.sin(bearing), z)
