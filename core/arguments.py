"""The check at every entry to the public API: `checked` has pydantic hold each argument to its annotation.

A value of another type is converted where it can mean only one thing, and refused otherwise. Whether values fit each
other, as a network must fit its mission, is for the function itself to check.
"""

import functools
import inspect
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, BeforeValidator, Field, GetPydanticSchema, Strict, TypeAdapter, ValidationError
from pydantic_core.core_schema import is_instance_schema

from gcnet.core.conversions import converted
from gcnet.core.errors import InputError
from gcnet.core.parsing.text import nearest, quoted
from gcnet.core.progress import Progress

Public = TypeVar("Public", bound=Callable[..., Any])
Model = TypeVar("Model", bound=BaseModel)

# An argument's name means the same in every function. Narrower ranges are the function's own.
LEAST = {"seed": 0, "first": 0, "count": 0, "flights": 1, "substeps": 1}

# How a message asks for each type, by name, since most belong to segments that this one may not import.
WANTED = {
    "bool": "True or False",
    "int": "a whole number",
    "float": "a number, in SI units",
    "str": "text",
    "Path": "a path",
    "ndarray": "an array of numbers",
    "Callable": "a function",
    **dict.fromkeys(("Mission", "ModelMission"), "a mission from `core.load_mission`"),
    "Run": "a run folder, or a Run from `core.open_run`",
    "Reference": "a Reference from `ground.solve(mission)`",
    "Dataset": "a Dataset from `ground.generate(reference)` or `ground.load_dataset(path, reference)`",
    "Network": "a Network from `ground.train`, `core.load_network` or `export.import_network`",
    "Starts": "Starts from `ground.sample_starts(reference, count)` or `core.load_starts(path, mission)`",
    "Controller": (
        "a `sim.Controller`. A Network cannot be flown until `export.to_c(network, path, mission=mission)` writes it"
    ),
    "Telemetry": "Telemetry from `sim.record`, or a result's `.telemetry`",
    "Processor": "a Processor from `with onboard.emulate(header, board) as processor`",
    "Mapping": "a dictionary",
    "Port": "a port. `onboard.connect(header, device)` opens a serial one",
    "Preset": "a Preset from `ground.preset(name, mission)`",
}


class CallError(InputError, TypeError):
    """An argument is missing, unknown or of the wrong type."""


def checked(public: Public) -> Public:
    """Check each call of a function, or of a class and its public methods."""
    if not isinstance(public, type):
        return cast(Public, _checking(public))
    for name, method in {**vars(public), "__init__": inspect.getattr_static(public, "__init__")}.items():
        if inspect.isfunction(method) and (name in ("__init__", "__call__") or not name.startswith("_")):
            setattr(public, name, _checking(method))
    return public


def validated(model: type[Model], values: dict[str, Any]) -> Model:
    """An instance of a pydantic `model`, or an `InputError`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise _explained(error) from None


def _explained(error: ValidationError, title: str | None = None) -> InputError:
    """The first of pydantic's complaints, in one line."""
    first, title = error.errors()[0], title or error.title
    place = ".".join([title, *(str(step) for step in first["loc"] if not str(step).endswith((title, "]")))])
    if first["type"] in ("missing", "extra_forbidden"):
        cause = "is missing" if first["type"] == "missing" else "is not known"
        return InputError(f"{place}: {cause}. `help({title})` lists what it takes.")
    message = first["msg"].removeprefix("Value error, ").rstrip(".")
    return InputError(f"{place}: {_described(first['input'])} cannot be used: {message[0].lower()}{message[1:]}.")


def _checking(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(function)
    named = {name: each for name, each in signature.parameters.items() if name != "self"}
    held = [name for name, each in named.items() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]

    @functools.wraps(function)
    def checking(*arguments: Any, **options: Any) -> Any:
        title = function.__name__
        if "self" in signature.parameters and arguments:
            title = f"{type(arguments[0]).__name__}.{title}".removesuffix(".__init__").removesuffix(".__call__")
        try:
            call = signature.bind(*arguments, **options)
        except TypeError as error:
            raise CallError(f"{title}: {_miscalled(error, held, options)} {_usage(title, named)}") from None
        faults: list[InputError] = []
        for name in filter(call.arguments.__contains__, held):
            try:
                call.arguments[name] = _adapter(named[name].annotation, LEAST.get(name))(call.arguments[name])
            except ValidationError as error:
                faults.append(_fault(error, call.arguments[name], name, title, named))
        if faults:  # a wrong type comes first, since swapped arguments also name files that are not there
            raise max(faults, key=lambda fault: isinstance(fault, CallError))
        try:
            return function(*call.args, **call.kwargs)
        except ValidationError as error:
            raise _explained(error) from None

    return checking


def _forms(annotation: Any) -> list[Any]:
    """The alternatives that an annotation allows."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation in (ArrayLike, ArrayLike | None) or origin is NDArray:
        return [np.ndarray, NoneType][: 1 + (NoneType in parts)]
    if origin in (Union, UnionType, Annotated):
        return [form for part in parts[: 1 if origin is Annotated else None] for form in _forms(part)]
    return [Any if annotation is inspect.Parameter.empty else annotation]


def _rule(form: Any, least: int | None) -> Any:
    """`form` as pydantic is to check it: text is no number, and only a dictionary of settings makes an object."""
    kind, parts = get_origin(form) or form, get_args(form)
    if kind in (int, float):
        return Annotated[kind, Strict(), Field(ge=least)]
    if kind is tuple and parts[-1:] == (...,):
        return Annotated[tuple[_held(parts[0], None), ...], Strict()]  # type: ignore[misc]
    if kind in (Any, Literal, NoneType) or (inspect.isclass(kind) and issubclass(kind, BaseModel)):
        return form
    return Annotated[Any, GetPydanticSchema(lambda *_: is_instance_schema(kind))] if inspect.isclass(kind) else Any


def _held(annotation: Any, least: int | None) -> Any:
    forms = _forms(annotation)
    rules = tuple(_rule(form, least) for form in forms)
    return Annotated[Union[rules], BeforeValidator(lambda value: converted(value, forms))]  # noqa: UP007


@functools.cache
def _adapter(annotation: Any, least: int | None) -> Callable[[Any], Any]:
    return TypeAdapter(_held(annotation, least)).validate_python


def _fault(error: ValidationError, value: Any, name: str, title: str, named: dict[str, Any]) -> InputError:
    first, forms = error.errors()[0], _forms(named[name].annotation)
    if first["type"] == "greater_than_equal" and not isinstance(value, dict):
        cause = f"is {value}. Give {'a positive number' if LEAST[name] else 'zero or more'}."
    elif first["type"] == "value_error" and not first["loc"]:
        cause = str(first["ctx"]["error"])
    elif isinstance(value, dict) and inspect.isclass(forms[0]) and issubclass(forms[0], BaseModel):
        cause = str(_explained(error, forms[0].__name__))
    else:
        remedy = f"Give {_wanted(forms)}. {_usage(title, named)}"
        return CallError(f"{title}: `{name}` cannot be {_described(value)}. {remedy}")
    return InputError(f"{title}: `{name}`: {cause}")


def _described(value: Any) -> str:
    if value is None or isinstance(value, str | Real):
        return quoted(value)
    name = "path" if isinstance(value, Path) else type(value).__name__.replace("ndarray", "array")
    return f"the class {value.__name__}" if isinstance(value, type) else f"a{'n' * (name[0] in 'aeiouAEIOU')} {name}"


def _wanted(forms: list[Any]) -> str:
    names: list[str] = []
    for form in forms:
        kind = get_origin(form) or form
        if kind is Literal:
            names += map(repr, get_args(form))
        elif form == Progress:
            names.append("a function that takes (task, done, total)")
        elif kind is tuple:
            names.append(f"a tuple, each item {_wanted(_forms(get_args(form)[0]))}")
        elif kind is not NoneType and not (kind is str and Path in forms):
            names.append(WANTED.get(kind.__name__, f"a {kind.__name__}"))
    return ", or ".join(dict.fromkeys(names))


def _miscalled(error: TypeError, names: list[str], options: dict[str, Any]) -> str:
    for option in options:
        if option not in names and "positional" not in str(error):
            guess = nearest(option, names)
            return f"takes no `{option}`." + f" Did you mean `{guess}`?" * bool(guess)
    return f"{error}."


def _usage(title: str, named: dict[str, Any]) -> str:
    shown: dict[int, str] = {inspect.Parameter.KEYWORD_ONLY: "{}=…", inspect.Parameter.VAR_KEYWORD: "keyword=…"}
    words = [shown.get(each.kind, "{}").format(each.name) for each in named.values()]
    return f"The call is {title}({', '.join(words)})."
