"""A model's `baseline`: a simple law from the states to what the actuators should give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import heyoka as hy

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Function
from gcnet.core.modelling.reader import for_each_state
from gcnet.core.symbolic.controls import Engine
from gcnet.core.symbolic.laws import commands_for
from gcnet.core.symbolic.symbols import Expression, uses

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel


def wanted_by(model: "DeclaredModel", result: Any) -> list[Expression]:
    """From a list in the controls' order, or a dictionary by name. A Thrust takes the three values of its vector."""
    names = list[str]()
    for each in model.control_sets:
        own = [f"{each.name}_{axis}" for axis in "xyz"] if isinstance(each, Engine) else [c.name for c in each.controls]
        if isinstance(result, Mapping) and isinstance(each, Engine):
            result = {" ".join(own) if key == each.name else key: value for key, value in result.items()}
        names += own
    return for_each_state(result, dict.fromkeys(names), "control")


def baseline_of(model: "DeclaredModel", law: Function) -> list[Expression]:
    """Like guidance, it knows only the design values of the parameters."""
    wanted = wanted_by(model, model.of_commands(law))
    if uses(wanted, model.u):
        raise InputError("depends on the controls, which it is to give. Use the states and the parameters.")
    commands = commands_for(model, model.designed(wanted))
    return list(map(hy.expression, commands))
