"""A model's `baseline` as a controller, given just what guidance is given."""

from functools import lru_cache
from typing import Any

import heyoka as hy
import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.symbolic.laws import rate_limited, unseen_by
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.opening import opening_for
from gcnet.core.symbolic.sensing import design_state
from gcnet.core.symbolic.symbols import substituted, symbols
from gcnet.sim.controllers.interface import Command


def why_not_flown(model: SymbolicModel) -> str | None:
    if model.baseline is None:
        return "The model has no `baseline`. Give one, as in `baseline=lambda s: ...`."
    if hidden := unseen_by(model, model.baseline):
        return f"The baseline reads `{hidden[0]}`, which no sensor gives. Use the states that have sensors."
    if model.finish is Finish.CUT_OFF:
        return "A baseline cannot cut off by itself. The flight code does that for it, as its fallback."
    return None


@lru_cache(maxsize=4)
def _compiled(model: SymbolicModel) -> Any:
    inputs, time = symbols("input", len(model.inputs)), hy.expression("time")
    state = design_state(model, inputs)
    state[len(model.stated) :] = [time] * (model.clock is not None)
    commands = substituted(rate_limited(model, model.baseline or []), model.x, state)
    return hy.cfunc(commands, [*inputs, *model.previous, *model.site, time], opt_level=0, batch_size=1)


@checked
class Baseline:
    """Flies the `baseline` of a mission's model, within the limits of its controls."""

    def __init__(self, mission: AnyMission) -> None:
        if reason := why_not_flown(model_of(mission)):
            raise InputError(reason)
        self.mission = mission

    def start(self, flights: int) -> None:
        self._sites, self._periods = np.zeros((3, flights)), 0

    def divert(self, flights: Integers, sites: Array) -> Array:
        self._sites[:, flights] = (sites - model_of(self.mission).aim[:3]).T
        return np.zeros(len(flights))

    def command(self, inputs: Array) -> Command:
        model = model_of(self.mission)
        if not self._periods:
            self._previous = opening_for(model, inputs)
        time, self._periods = np.full(inputs.shape[1], self._periods * model.period), self._periods + 1
        self._previous = _compiled(model)(np.vstack([inputs, self._previous, self._sites, time]))
        burn = np.clip((inputs[-1] - model.latency) / model.period, 0.0, 1.0) if model.cuts_off else None
        return Command(self._previous, burn)
