"""The control sets that a model may declare."""

from dataclasses import KW_ONLY, dataclass

from gcnet.core.errors import InputError
from gcnet.core.modelling.quantities import Quantity, amount, positive, unit_of, whole
from gcnet.core.modelling.values import Between
from gcnet.core.parsing.text import quoted
from gcnet.core.symbolic.controls import Control, ControlSet, Engine


@dataclass(frozen=True)
class Thrust:
    """An engine that points anywhere. Under the name n, functions find its vector as u.n, and its size as u.n_size.

    It gives up to `duty_cycle` of `most`, at least `least`, and is planned with `design`. Unless it `throttles`, it is
    always on. The head keeps `least`, `tilt` and `slew_rate`. The other limits are trained on.
    """

    most: Quantity
    _: KW_ONLY
    least: Quantity = 0.0
    design: Quantity | None = None
    duty_cycle: Quantity = 1.0
    throttles: bool = True
    tilt: Quantity | None = None
    arrival_tilt: Quantity | None = None
    slew_rate: Quantity | None = None
    lit_slew_rate: Quantity | None = None
    ignitions: int | None = None
    facts: tuple[object, ...] = ()  # what else an upload of new weights must have been made for

    def control_set(self, name: str) -> Engine:
        unit = unit_of(self.most) or ("N" if self.throttles else "m/s^2")
        most, duty_cycle = positive(self.most, unit) or 0.0, positive(self.duty_cycle, "") or 0.0
        floor, design = amount(self.least, unit) / most / duty_cycle, (positive(self.design, unit) or most) / most
        if not floor < design <= 1.0 >= duty_cycle or (floor and not self.throttles):
            raise InputError("needs `least` below `design`, that up to `most`, and a duty cycle of up to 100 %.")
        angles = positive(self.tilt, "rad"), positive(self.arrival_tilt, "rad"), positive(self.slew_rate, "rad/s")
        use = None if self.ignitions is None else whole(self.ignitions, 10**9), positive(self.lit_slew_rate, "rad/s")
        controls = Engine.controls_of(floor if self.throttles else None)
        return Engine(name, controls, most, unit, duty_cycle, floor, design, *angles, *use, self.facts)


def control_set_of(name: str, stated: object) -> ControlSet:
    if isinstance(stated, Thrust):
        return stated.control_set(name)
    if not isinstance(stated, Between):
        raise InputError(
            f'{quoted(stated)} gives no bounds. Write them as in Between("-1 N", "1 N"), or Thrust("1 N").'
        )
    unit = unit_of(stated.low, stated.high)
    return ControlSet(name, (Control(name, unit, *stated.bounds(unit)),))
