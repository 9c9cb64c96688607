"""What may stand for an argument of the public API, because it can mean only one thing.

Types go by their names here, since nearly all of them are defined above this module.
"""

import inspect
import os
from collections.abc import Callable, Mapping, Sized
from importlib import import_module
from numbers import Integral, Real
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.progress import Progress, silent

# By what is wanted and what is given: the attribute or the method that has it.
HOLDERS = {
    "Mission": {"Run": "mission", "Reference": "mission", "Dataset": "reference.mission"},
    "Reference": {"Run": "reference", "Dataset": "reference"},
    "Network": {"Run": "network"},
    **{f"{stage.title()}Settings": {"Preset": stage} for stage in ("generation", "training", "refinement")},
    **{code: {"Delivery": "header"} for code in ("Controller", "Header")},
    "Mapping": dict.fromkeys(("Flights", "Verdict", "Replay"), "columns"),
}
REFUSED = object()  # fits no annotation


def converted(value: Any, forms: list[Any]) -> Any:
    """`value`, or what it stands for among `forms`. Pydantic refuses the result if it is none of them."""
    if type(value) in forms or Any in forms:
        return value
    if isinstance(value, type):  # a class has its instances' methods, and would pass for one
        return REFUSED
    for form in forms:
        if (made := _made(value, form, get_origin(form) or form)) is not value:
            return made
    return value


def _made(value: Any, form: Any, kind: Any) -> Any:
    wanted, is_number = getattr(kind, "__name__", ""), isinstance(value, Real) and not isinstance(value, bool)
    if path := HOLDERS.get(wanted, {}).get(type(value).__name__):
        held = attrgetter(path)(value)
        return held() if inspect.ismethod(held) else held
    if wanted in ("Mission", "Reference", "Network", "Run") and isinstance(value, str | os.PathLike):
        return _opened(Path(value) if isinstance(value, os.PathLike) else value, wanted)
    if wanted == "Mission" and type(value).__name__ == "Model" and hasattr(value, "rates"):
        return import_module("gcnet.core.mission.as_python").mission_of(value)
    if kind is np.ndarray and isinstance(value, Sized | Real) and not isinstance(value, str | bytes | Mapping):
        return _numbers(value)
    if kind is Callable:
        return silent if value is None and form == Progress else _if_it_takes(value, form)
    made_of: dict[str, bool] = {
        "bool": isinstance(value, np.bool_ | Integral) and value in (0, 1),
        "int": is_number and float(value).is_integer(),
        "bytes": isinstance(value, bytearray | memoryview),
        "tuple": isinstance(value, list),
        "Path": isinstance(value, str | os.PathLike),
        "Starts": isinstance(value, np.ndarray | list | tuple),
    }
    if wanted == "Mapping" and not isinstance(value, Mapping) and hasattr(value, "keys"):
        return dict(value)
    return kind(value) if made_of.get(wanted) else value


def _opened(source: str | Path, wanted: str) -> Any:
    core, suffix = import_module("gcnet.core"), Path(source).suffix.lower()  # whose loaders are checked themselves
    if wanted == "Mission":
        return core.open_run(source).mission if Path(source, "manifest.json").is_file() else core.load_mission(source)
    if wanted == "Run":
        return core.open_run(source)
    if wanted == "Reference":
        return core.open_run(source).reference()
    if suffix == ".onnx":
        raise InputError(f"{source}: is an ONNX file. `export.import_network(path, mission)` makes a Network of it.")
    return core.load_network(source) if suffix == ".safetensors" else core.open_run(source).network()


def _numbers(values: Any) -> Any:
    try:
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        return values if is_numeric else np.asarray(values, dtype=float)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"is not an array of numbers ({error}). Give plain numbers in SI units.") from error


def _if_it_takes(function: Any, form: Any) -> Any:
    try:
        if callable(function) and isinstance(takes := (get_args(form) or [...])[0], list):
            inspect.signature(function).bind(*takes)
    except TypeError:
        return REFUSED
    except ValueError:  # some built-in functions have no signature
        pass
    return function
