"""The motion as heyoka's adaptive Taylor integrator gives it, for the audit. It has only formulas from the model.

Its steps stop at every switch, at the ending, and at each turning point of a limit, and there the limits are read.
"""

from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.period import Ending
from gcnet.core.symbolic.strict import strict_of
from gcnet.core.symbolic.symbols import Expression, cross, substituted, symbols, uses
from gcnet.core.symbolic.taylor import LANES as LANES
from gcnet.core.symbolic.taylor import Taylor
from gcnet.sim.flight.endings import failed

MOST_STEPS = 5_000  # under one command


class TrueMotion(Taylor):
    """`LANES` flights, one a column.

    `state` has the model's states, the channels that lag, the totals and the cost. `held` has what is asked of them,
    then the model's other symbols. Together they are the `arguments`, which are the values of the `symbols`.
    """

    def __init__(self, model: SymbolicModel) -> None:
        self.model, strict = model, strict_of(model)
        actuators, sums = model.actuators, [*model.totals, hy.expression("cost")]
        asked = symbols("asked", len(model.w))
        self.lagging = [place for place, lag in enumerate(actuators.lags) if lag is not None]
        channels = [actuators.channels[place] if place in self.lagging else new for place, new in enumerate(asked)]
        pulls = [new - old for new, old in zip(asked, channels, strict=True)]
        if axis := actuators.axis:
            pulls[:3] = cross(cross(axis, asked[:3]), axis)
        self.efforts = actuators.efforts(channels)
        constants = [*asked, *model.symbols[model.symbols.index(model.u[0]) : len(model.symbols) - len(model.totals)]]

        def with_efforts(formulas: list[Expression]) -> list[Expression]:
            return substituted(formulas, model.w, self.efforts)

        rates = dict(zip(model.x, with_efforts(model.rates), strict=True))
        rates |= {channels[place]: pulls[place] / actuators.lags[place] for place in self.lagging}
        watched = [each.where_it_holds(each.value, 0.0) for each in model.measures if each.along]
        watched = [each for each in watched if uses([each], list(rates))]
        self._ends = model.finish is Finish.EVENT
        super().__init__(
            rates,
            dict(zip(sums, with_efforts([*model.totals.values(), model.cost_rate]), strict=True)),
            constants,
            watched=watched,
            zeros=[model.clearance] * self._ends,
            period=model.period,
        )
        signed = [(own := strict.measures[each.name]).where_it_holds(own.signed) for each in model.measures]
        seen = [hy.sum(strict.rates), strict.clearance if self._ends else 1.0, *signed]
        self._look = hy.cfunc(with_efforts(seen), self.symbols, opt_level=0)
        self._final_cost = hy.cfunc([strict.final_cost], self.symbols, opt_level=0)
        self._along = np.array([each.along for each in model.measures], bool)[:, None]

    def start(self, states: Array) -> None:
        """`worst` is each measure's largest value so far, or minus its least, and `steps` counts the work."""
        super().start(states)
        self.time, self.endings, self.steps = np.zeros(LANES), np.zeros(LANES, np.int64), 0
        self.worst = np.full((len(self._along), LANES), -np.inf)

    def close(self) -> None:
        """Adds the final cost of the flights that came to an end."""
        final, ended = self._final_cost(self.arguments)[0], ~failed(self.endings)
        self.endings[ended & ~np.isfinite(final)] = Ending.NOT_A_NUMBER
        self.state[-1] += np.where(ended & np.isfinite(final), final, 0.0)

    def _read(self, lanes: Flags) -> Array:
        seen: Array = self._look(self.arguments)
        signed = seen[2:]
        np.copyto(self.worst, np.where(self._along, np.maximum(self.worst, signed), signed), where=lanes)
        return seen

    def fly_until(self, ends: Array) -> None:
        """Under the `held` values. A flight stops early at the model's event, or where a formula is not a number."""
        seen = self._read((self.endings == Ending.FLYING) & ((ends > self.time) | (self.time == 0.0)))
        for _ in range(MOST_STEPS):
            if not (going := (self.endings == Ending.FLYING) & (ends > self.time)).any():
                return
            spans = np.where(going, ends - self.time, 0.0)
            taken = self.step(spans, self._read)
            self.time, self.steps = np.where(going & (taken >= spans), ends, self.time + taken), self.steps + 1
            seen, before = self._read(going), seen
            if self._ends:
                self.endings[going & (seen[1] <= 0.0) & (seen[1] < before[1])] = Ending.EVENT
            self.endings[going & ~np.isfinite(seen[0] + seen[1] + self.state.sum(axis=0))] = Ending.NOT_A_NUMBER
        self.endings[going] = Ending.DIVERGED


@lru_cache(maxsize=4)
def true_motion_of(model: SymbolicModel) -> TrueMotion:
    """Compiled once a process."""
    return TrueMotion(model)
