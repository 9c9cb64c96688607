"""The command that acts before guidance's first. A vehicle holds its first attitude by its own navigation."""

from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.sensing import design_state


@lru_cache(maxsize=8)
def _compiled(model: SymbolicModel) -> Any:
    return hy.cfunc(model.actuators.opening, model.x, opt_level=0, batch_size=1)


def opening_for(model: SymbolicModel, inputs: Array) -> Array:
    """From guidance's first inputs, with one flight a column. It is zero where the model states none."""
    if not model.actuators.opening:
        return np.zeros((len(model.u), inputs.shape[1]))
    states = [x + np.zeros(inputs.shape[1]) for x in design_state(model, list(inputs))]
    return np.asarray(_compiled(model)(np.array(states)))
