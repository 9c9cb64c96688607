"""How the flight code expects each sensor to change in a period, from the change of the states that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.program import Formulas
from gcnet.core.symbolic.symbols import uses

LIKENESS = 0.1  # of a sensor's change: what another may leave unexplained, and still be taken for its rate


class SensorChanges:
    """From cases of the sensors `before` and `after` a period with no error, one a column.

    A sensor that needs a hidden state moves at the rate that another sensor gives, or else is held.
    """

    def __init__(self, model: SymbolicModel, before: Array, after: Array) -> None:
        self._model, self._readings = model, Formulas(model.readings, [*model.x, *model.w, *model.p, *model.site])
        self._state_of = {sensor: state for state, sensor in model.sensor_of.items()}
        hidden = [x for place, x in enumerate(model.x) if place not in model.sensor_of]
        self._rate_of, self._held = dict[int, int](), list[int]()
        changes, steps = np.nan_to_num(after - before), np.nan_to_num(0.5 * model.period * (after + before))
        for place, (reading, change) in enumerate(zip(model.readings, changes, strict=True)):
            if uses([model.rates[self._state_of[place]] if place in self._state_of else reading], hidden):
                if (left := np.linalg.norm(steps - change, axis=1)).min() < LIKENESS * np.linalg.norm(change):
                    self._rate_of[place] = int(left.argmin())
                elif place not in self._state_of:
                    self._held.append(place)

    @property
    def left_out(self) -> tuple[str, ...]:
        reasons = (
            (self._held, "that needs a hidden state"),
            (self._readings.left_out - {*self._held}, "the flight code cannot work that out"),
        )
        names = [sensor.name for sensor in self._model.sensors]
        return tuple(
            f"the change of {', '.join(names[i] for i in sorted(own))}, since {why}" for own, why in reasons if own
        )

    def __call__(
        self, given: Sequence[Any], state: Sequence[Any], change: Sequence[Any], effort: Sequence[Any], *, exact: bool
    ) -> Any:
        """For the `given` inputs, the `state` that they show, its `change`, and the `effort` at the period's end."""
        model = self._model
        if not exact or len(self._state_of) == len(model.sensors):
            before = after = [0.0] * len(model.sensors)
        else:
            rest = [*effort, *model.nominal_parameters.tolist(), 0.0, 0.0, 0.0]
            moved = [x + step for x, step in zip(state, change, strict=True)]
            before, after = (self._readings.recorded([*at, *rest]) for at in (state, moved))

        def expected(place: int) -> Any:
            if place in self._rate_of:
                return model.period * given[self._rate_of[place]]
            if place in self._state_of:
                return change[self._state_of[place]]
            if not exact or place in self._held or place in self._readings.left_out:
                return 0.0
            return after[place] - (given if uses([model.readings[place]], model.w) else before)[place]

        return list(map(expected, range(len(model.sensors))))
