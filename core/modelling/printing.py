"""A `Model` as the text of a model file: its parts as they are declared, and its functions as what they compute."""

import ast
import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from textwrap import fill
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core import modelling
from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Draws, Function, called
from gcnet.core.modelling.baseline import wanted_by
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.core.modelling.formula import Condition, expression_of
from gcnet.core.modelling.maths import vector
from gcnet.core.modelling.quantities import Shown
from gcnet.core.modelling.reader import for_each_state
from gcnet.core.modelling.source import Source
from gcnet.core.symbolic.decomposition import Decomposition
from gcnet.core.symbolic.symbols import Expression, substituted, uses
from gcnet.core.usercode.chance import Chance
from gcnet.core.usercode.kept import KeptFile
from gcnet.core.usercode.program import LOADINGS_AFTER_A_DRAW

WIDTH, LONGEST_TERM = 116, 70  # characters
COMPARISONS = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
FORMS = {  # of the operations of a `Decomposition`
    **{name: f"{{0}} {sign} {{1}}" for name, sign in zip(("add", "sub", "mul", "div"), "+-*/", strict=True)},
    **{name: f"{name}({{0}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
    **{name: f"{name}({{0}})" for name in ("asin", "acos", "atan")},
    **{name: f"{name}({{0}}, {{1}})" for name in ("atan2", "maximum", "minimum")},
    **{name: f"where({{0}} {sign} {{1}}, 1, 0)" for name, sign in COMPARISONS.items()},
    **{f"select {name}": f"where({{0}} {sign} {{1}}, {{2}}, {{3}})" for name, sign in COMPARISONS.items()},
    "select": "where({0} ** 2 > 0, {1}, {2})",
    "neg": "-{0}",
    "pow": "{0} ** {1}",
    "length": "sqrt({0})",
    "sinh": "np.sinh({0})",
    "cosh": "np.cosh({0})",
    "sigmoid": "0.5 + 0.5 * tanh(0.5 * {0})",
    "relu": "maximum({0}, 0)",
}


class Code(str):
    """Python that is written as it stands."""


def straight_line(outputs: Sequence[Expression], names: Mapping[Expression, str]) -> tuple[list[str], list[str]]:
    """Assignments of what is long or is used twice, and then the outputs, with these `names` for the variables."""
    steps: list[tuple[str, tuple[int | str, ...]]] = []

    def step(name: str, *operands: int | str) -> int:
        if name == "select" and isinstance(test := operands[0], int) and steps[test][0] in COMPARISONS:
            sign, compared = steps[test]
            extreme = {"gt": "maximum", "lt": "minimum"}.get(sign) if compared == operands[1:] else None
            name, operands = (extreme, compared) if extreme else (f"select {sign}", (*compared, *operands[1:]))
        steps.append((name, operands))
        return len(steps) - 1

    formulas = Decomposition(outputs, list(names) or [hy.expression("unused")])
    operations = {name: partial(step, name) for name in FORMS}
    results = formulas.evaluated(operations, list(names.values()) or [""], lambda x: repr(x).removesuffix(".0"))
    needed = Counter(results)
    for number in reversed(range(len(steps))):
        needed.update(steps[number][1] if needed[number] else ())
    lines: list[str] = []
    texts: dict[int | str, str] = {}
    for number, (name, operands) in enumerate(steps):
        if needed[number]:
            text = ast.unparse(ast.parse(FORMS[name].format(*(f"({texts.get(each, each)})" for each in operands))))
            if needed[number] > 1 or len(text) > LONGEST_TERM:
                lines.append(f"t{len(lines)} = {text}")
                text = f"t{len(lines) - 1}"
            texts[number] = text
    return lines, [texts.get(each, each) for each in results]


def _laid_out(opening: str, items: Sequence[str], closing: str) -> str:
    line = f"{opening}{', '.join(items)}{closing}"
    if len(line) < WIDTH - 20 and "\n" not in line:
        return line
    return opening + "".join(f"\n{item}," for item in items).replace("\n", "\n    ") + f"\n{closing}"


class Printer:
    """Writes a model that has been built, and so checked. With the `folder` of its files, it names them in full."""

    def __init__(self, model: DeclaredModel, folder: Path | None = None) -> None:
        self._model, self._folder, self.definitions = model, folder, list[str]()
        self._names: dict[Expression, str] = {}
        self._symbols = {
            letter: {
                name: self._symbol(f"{letter}.{name}".removeprefix("clock."), value) for name, value in values.items()
            }
            for letter, values in model.arguments.items()
        }
        self._target = self._symbol("target", model.goal)

    def file(self, comments: Mapping[str, str], **instead: object) -> str:
        """With `comments` above the arguments that they name, and other values `instead` of some."""
        lines = []
        for name, value in self._stated(self._model.reader.declared, instead).items():
            lines += [f"# {comments[name]}"] if name in comments else []
            with self._model.reader.blaming(name):
                lines += f"{name}={self.text(value, name)},".split("\n")
        body = "\n\n\n".join([*self.definitions, "\n    ".join(["model = Model(", *lines]) + "\n)\n"])
        used = {node.id for node in ast.walk(ast.parse(body)) if isinstance(node, ast.Name)}
        imported = ", ".join(sorted(used & {*modelling.__all__}))
        if len(imported) > WIDTH - 30:
            imported = f"(\n{fill(imported, WIDTH, initial_indent='    ', subsequent_indent='    ')},\n)"
        return "import numpy as np\n\n" * ("np" in used) + f"from gcnet.core.modelling import {imported}\n\n\n{body}"

    def text(self, value: Any, name: str = "") -> str:
        """Of any value in the argument with this `name`."""
        if isinstance(value, Code):
            return value
        if isinstance(value, KeptFile):
            return self.text(os.path.abspath(self._folder / value.name) if self._folder else value.name)  # noqa: PTH100
        if isinstance(value, str | Shown):
            return json.dumps(value if isinstance(value, str) else value.text(), ensure_ascii=False)
        if value is ...:
            return "..."
        if value is None or isinstance(value, bool | np.bool_):
            return str(value)
        if isinstance(value, Real):
            return repr(int(value) if isinstance(value, Integral) else float(value))
        if isinstance(value, Mapping):
            return _laid_out("{", [f"{self.text(key)}: {self.text(each, name)}" for key, each in value.items()], "}")
        if isinstance(value, list | tuple | np.ndarray):
            items, paired = [self.text(each, name) for each in value], isinstance(value, tuple)
            return f"({items[0]},)" if paired and len(items) == 1 else _laid_out("[("[paired], items, "])"[paired])
        if callable(value):
            return self.function(value, name)
        if (kind := type(value).__name__) not in modelling.__all__:
            raise InputError(f"{kind} is no part of gcnet.core.modelling, so it cannot be stored. Use those parts.")
        plain = [each.name for each in fields(value) if each.default is MISSING and not each.kw_only]
        stated = {key: self.text(each, name) for key, each in self._stated(value, {}).items()}
        return _laid_out(f"{kind}(", [text if key in plain else f"{key}={text}" for key, text in stated.items()], ")")

    def function(self, function: Function, name: str) -> str:
        """A lambda, or else the name of a function that is added to the `definitions`."""
        chance = Chance(None, Source.for_chance)
        with chance.fresh_generators(), chance.watching():
            outputs, form, draws = self._traced(function, name)
        again = (self._traced(function, name)[0] for _ in range(LOADINGS_AFTER_A_DRAW))
        if len({hash(tuple(each)) for each in (outputs, *again)}) > 1:  # == visits what is shared each time anew
            raise InputError(chance.refusal)  # from a generator that was made earlier, which cannot be watched
        drawn = {hy.expression(f"d{i}"): f"d{i}" for i in range(len(draws))}
        outputs = substituted(outputs, list(draws), list(drawn))
        names = {symbol: text for symbol, text in (drawn | self._names).items() if uses(outputs, [symbol])}
        lines, results = straight_line(outputs, names)
        lines[:0] = [f"d{i} = {call}" for i, call in enumerate(draws.values())]
        taken = {text.replace("[", ".").partition(".")[0] for text in names.values()}
        arguments = "draw" if name == "starts" else ", ".join(x for x in ("s", "u", "p", "t", "target") if x in taken)
        if not lines and "\n" not in form(results):
            return f"lambda {arguments}: {form(results)}"
        name = name if name in ("rates", "starts") else f"{name}_{len(self.definitions)}"
        body = "\n".join([f"def {name}({arguments}):", *lines, f"return {form(results)}"])
        self.definitions.append(body.replace("\n", "\n    "))
        return name

    def _traced(self, function: Function, name: str) -> tuple[list[Expression], Callable[..., str], dict[Any, str]]:
        """What it computes, how that is returned, and the draws that it makes."""
        draws, states = Draws(), self._model.state_units
        result = function(draws) if name == "starts" else called(function, self._symbols, self._target)
        if name in ("rates", "starts"):
            outputs = for_each_state(result, states)
            return outputs, lambda texts: self.text(dict(zip(states, map(Code, texts), strict=True))), draws.made
        if name == "baseline":
            return wanted_by(self._model, result), lambda texts: self.text(list(map(Code, texts))), {}
        if isinstance(result, Condition):
            return [result.margin], lambda texts: f"{texts[0]} {'<' if result.strict else '<='} 0", {}
        if name == "sensors" and np.size(result) > 1:
            return list(map(expression_of, vector(result))), lambda texts: f"vector({', '.join(texts)})", {}
        return [expression_of(result)], lambda texts: texts[0], {}

    def _symbol(self, text: str, like: object) -> Any:
        if isinstance(like, list):
            return [self._symbol(f"{text}[{i}]", each) for i, each in enumerate(like)]
        self._names[symbol := hy.expression(f"named_{len(self._names):04}")] = text
        return symbol

    @staticmethod
    def _stated(part: Any, instead: Mapping[str, object]) -> dict[str, Any]:
        """The fields that do not have their defaults, in the order of the call."""
        stated = {}
        for each in sorted(fields(part), key=lambda each: bool(each.kw_only)):
            value: Any = instead.get(each.name, getattr(part, each.name))
            default: Any = each.default if each.default_factory is MISSING else each.default_factory()
            if not (isinstance(value, type(default)) and np.array_equal(value, default)):
                stated[each.name] = value
        return stated
