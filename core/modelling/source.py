"""A model file: where each fault in it lies, and its remedy."""

import ast
import dataclasses
import inspect
import re
from typing import Any

from gcnet.core import modelling
from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import names_in
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.core.modelling.model import FORMS, Model
from gcnet.core.parsing.text import nearest
from gcnet.core.usercode.program import PlacedError, Program

ARGUMENTS = [field.name for field in dataclasses.fields(Model)]


class Source(Program):
    for_chance = (
        'For a value that differs between flights, declare a parameter such as "wind": Normal("0 N", "0.1 N") or '
        "Between(...), and read p.wind. In `starts`, use draw.uniform(), draw.normal() or draw.direction()."
    )

    def built(self, name: str) -> DeclaredModel:
        if not isinstance(model := self.names().get("model"), Model):
            with self.blaming():
                raise InputError("does not set `model = Model(...)`. `gcnet new NAME --like docking` writes one.")
        return DeclaredModel(model, name, self.blaming)

    def names(self) -> dict[str, Any]:
        """What the file defines. Of a key that is given twice, Python would silently keep the last."""
        module = self.run()
        for table in (node for node in ast.walk(self.tree) if isinstance(node, ast.Dict)):
            seen = set()
            for key in (key for key in table.keys if isinstance(key, ast.Constant)):
                if key.value in seen:
                    raise PlacedError(f"{self.file}, line {key.lineno}: {key.value!r} is given twice. Keep one.")
                seen.add(key.value)
        return vars(module)

    def line_of(self, error: BaseException, argument: str, key: str, raised_at: int) -> int | None:
        if stray := re.match(r"Model.__init__.* keyword argument '(\w+)'", str(error)):
            return self._line_of(stray[1], "")
        return raised_at or self._line_of(argument, key)

    def explained(self, error: BaseException) -> str:
        return _wrong_arguments(str(error)) or super().explained(error)

    def remedy(self, error: BaseException) -> str:
        name, text = getattr(error, "name", None) or "", str(error)
        if isinstance(error, ImportError):
            return f"gcnet.core.modelling has {', '.join(modelling.__all__)}."
        if isinstance(error, NameError):
            if name in modelling.__all__:
                return f"Add `from gcnet.core.modelling import {name}`."
            return "Define or import it. States, controls and parameters are read as s.NAME, u.NAME and p.NAME."
        if "positional argument" in text:
            return "Check the function's arguments. That of `starts` takes one, as in `lambda draw: ...`."
        if "Condition" in text:
            return "Use where(condition, a, b) from gcnet.core.modelling to choose a value."
        if "'Named'" in text:
            return 'Pick values by name, as in s.x or s["x y z"].'
        if "'list'" in text or "'tuple'" in text:
            return "A list is no vector: build one with vector(a, b, c)."
        if "'str'" in text:
            return 'A quantity in a formula is a number in SI units, or si("10 deg").'
        if "ufunc" in text or "Formula" in text or "dtype('O')" in text:
            return "Use the maths of gcnet.core.modelling, and build arrays with vector(a, b, c)."
        return "Correct that line."

    def _line_of(self, argument: str, key: str) -> int | None:
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        calls = [call for call in calls if ast.unparse(call.func).endswith("Model")]
        value = next((each.value for call in calls for each in call.keywords if each.arg == argument), None)
        if value is None and calls:
            return calls[-1].lineno
        value = value or ast.Name(argument, lineno=0)  # a file of limits assigns its arguments
        for node in self.tree.body if isinstance(value, ast.Name) else []:
            if isinstance(node, ast.FunctionDef) and node.name == ast.unparse(value):
                return node.body[-1].lineno
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == ast.unparse(value):
                value = node.value
                break
        for typed in value.keys if isinstance(value, ast.Dict) else []:
            if isinstance(typed, ast.Constant) and key in (typed.value, *names_in(str(typed.value))):
                return typed.lineno
        return value.lineno


def _wrong_arguments(text: str) -> str | None:
    if found := re.match(r"Model.__init__.* unexpected keyword argument '(\w+)'", text):
        guess = nearest(found[1], ARGUMENTS)
        remedy = f"Did you mean `{guess}`?" if guess else f"Use {', '.join(ARGUMENTS)}."
        return f"Model has no argument `{found[1]}`. {remedy}"
    if found := re.match(r"Model.__init__.* missing .*?: (.*)", text):
        return f"Model needs {found[1]}. `gcnet new NAME --like docking` writes a whole file to compare with."
    if text.startswith("Model.__init__"):
        return "Model takes its arguments by name, as in Model(states=..., controls=...)."
    if (kind := text.partition(".__init__")[0]) in modelling.__all__:
        takes = f"{kind}({', '.join(inspect.signature(getattr(modelling, kind)).parameters)})"
        return f"{kind} has other arguments than it takes. Write it as in {FORMS.get(kind, takes)}."
    return None
