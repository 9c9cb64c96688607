"""Running the acceleration that a user wrote in Python."""

import inspect
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.mission.schema import Mission, UserAcceleration
from gcnet.core.system.heyoka_settings import set_up_heyoka
from gcnet.core.usercode.program import MODULE, Program, with_its_files

NAMES = ("position_x", "position_y", "position_z", "velocity_x", "velocity_y", "velocity_z", "craft_mass")
RETURN = "Return [ax, ay, az] in m/s^2, each a heyoka expression or a plain number."

set_up_heyoka()  # the user's code may compile


def user_acceleration(extra: UserAcceleration, state: Sequence[Any]) -> list[Any]:
    """The three expressions that ``function(position, velocity, mass)`` gives at `state`, all in SI units."""
    values = {name: hy.expression(value) for name, value in zip(NAMES, state, strict=False)}
    return list(hy.subs(_traced(extra, len(state)), values))


def completed(mission: Mission, folder: Path) -> UserAcceleration:
    """Its acceleration with the files that that reads and imports, where its own file lies in `folder`."""
    extra, states = mission.dynamics.extra_acceleration, 7 if mission.spacecraft.mass else 6
    assert extra
    return with_its_files(extra, folder, _Forces, lambda program: _trace(program, extra, states))[0]


@lru_cache(maxsize=8)
def _traced(extra: UserAcceleration, states: int) -> list[Any]:
    with _Forces(extra).running() as program:
        return _trace(program, extra, states)


def _trace(program: Program, extra: UserAcceleration, states: int) -> list[Any]:
    """Run the user's file, and call its function on symbols."""
    module = program.run()
    function = getattr(module, extra.function, None)
    if not callable(function):
        own = [name for name, value in vars(module).items() if inspect.isfunction(value) and value.__module__ == MODULE]
        raise InputError(
            f"{extra.file}: has no function {extra.function!r} (it defines {', '.join(own) or 'none'}). "
            "Correct the name in [dynamics] extra_acceleration."
        )
    line = getattr(getattr(function, "__code__", None), "co_firstlineno", None)
    place = f"{extra.file}, line {line}: {extra.function}" if line else f"{extra.file}: {extra.function}"
    try:
        inspect.signature(function).bind(None, None, None)
    except (TypeError, ValueError):
        raise InputError(f"{place} must take three arguments: (position, velocity, mass).") from None

    symbols = np.array([hy.expression(name) for name in NAMES[:states]], dtype=object)
    with program.blaming():
        result = function(symbols[:3], symbols[3:6], symbols[6] if states > 6 else None)
        result = list(result) if isinstance(result, Iterator) else result
    if not isinstance(result, list | tuple | np.ndarray) or getattr(result, "ndim", 1) != 1:
        kind = f"an array of shape {result.shape}" if isinstance(result, np.ndarray) else type(result).__name__
        raise InputError(f"{place} returned {'nothing' if result is None else kind}. {RETURN}")
    if len(result) != 3:
        raise InputError(f"{place} returned {len(result)} components. {RETURN}")
    return [
        _component(value, f"{place} returned an {axis}") for axis, value in zip(("ax", "ay", "az"), result, strict=True)
    ]


def _component(value: Any, what: str) -> Any:
    if isinstance(value, Real) and not isinstance(value, bool):
        if (isinstance(value, int) and value.bit_length() > 1023) or not math.isfinite(value):
            raise InputError(f"{what} that is not finite. {RETURN}")
        return hy.expression(float(value))
    if not isinstance(value, hy.expression):
        raise InputError(f"{what} of type {type(value).__name__}. {RETURN}")
    if hy.get_params(value):
        raise InputError(f"{what} that uses heyoka.par, which holds gcnet's own constants. Use plain numbers.")
    if foreign := sorted(set(hy.get_variables(value)) - set(NAMES)):
        raise InputError(f"{what} with the unknown variable {foreign[0]!r}. Build it from the function's arguments.")
    if "time" in hy.get_variables(hy.subs(value, {hy.time: hy.expression("time")})):
        raise InputError(
            f"{what} that uses heyoka.time, but guidance sees only the state. "
            "Choose a frame in which the force stands still, with [dynamics] rotation_rate."
        )
    return value


class _Forces(Program):
    for_chance = "For a force that differs between flights, state [dispersions] acceleration_bias."

    def remedy(self, error: BaseException) -> str:
        text = str(error)
        if "NoneType" in text or "None" in text.rpartition("Invoked with")[2].split():
            return "If that is the mass: it is None in a mission that states only an acceleration."
        if isinstance(error, TypeError) and "not supported between" in text:
            return (
                "The arguments are symbols, so Python cannot branch on them: blend with heyoka.tanh or heyoka.sigmoid."
            )
        if isinstance(error, TypeError | AttributeError) and "expression" in text:
            return "The arguments are symbols: use heyoka's functions (heyoka.sqrt, heyoka.exp), not math's or numpy's."
        return "Correct that line."
