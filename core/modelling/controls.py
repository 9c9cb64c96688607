"""The control sets that a model may declare."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import names_in
from gcnet.core.modelling.quantities import Quantity, amount, positive, unit_of, whole
from gcnet.core.modelling.values import Between, Lag
from gcnet.core.parsing.text import quoted
from gcnet.core.parsing.units import coherent_unit
from gcnet.core.symbolic.controls import Control, ControlSet, Engine, RateLimited, Vector

FACTS = ("specific_impulse_s", "g0_m_s2", "full_thrust_within_m", "thrust_table_m_n_s")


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
    attitude_lag: Lag = 0.0
    throttle_lag: Lag = 0.0
    attitude: Literal["retrograde"] | Sequence[float] | None = None  # at the start, where it burns at `least`
    shortest_pulse: Quantity | None = None
    forbidden: Sequence[Quantity] | None = None
    facts: Mapping[str, object] = field(default_factory=dict)  # of the engine in `rates`, for the sheet and for uploads

    def control_set(self, name: str) -> Engine:
        unit = unit_of(self.most) or ("N" if self.throttles else "m/s^2")
        most, duty_cycle = positive(self.most, unit) or 0.0, positive(self.duty_cycle, "") or 0.0
        floor, design = amount(self.least, unit) / most / duty_cycle, (positive(self.design, unit) or most) / most
        if not floor < design <= 1.0 >= duty_cycle or (floor and not self.throttles):
            raise InputError("needs `least` below `design`, that up to `most`, and a duty cycle of up to 100 %.")
        if not (isinstance(self.facts, Mapping) and {*self.facts} <= {*FACTS}):
            raise InputError(f"needs `facts` as a dictionary of SI values, with any of the keys {', '.join(FACTS)}.")
        for value in self.facts.values():
            if value is not None and np.asarray(value).dtype.kind not in "if":
                raise InputError(f"has {quoted(value)} among its `facts`. Give plain numbers in SI units.")
        facts = {key: np.asarray(value).tolist() for key, value in self.facts.items()}
        angles = positive(self.tilt, "rad"), positive(self.arrival_tilt, "rad"), positive(self.slew_rate, "rad/s")
        use = None if self.ignitions is None else whole(self.ignitions, 10**9), positive(self.lit_slew_rate, "rad/s")
        controls = Engine.controls_of(floor if self.throttles else None)
        return Engine(name, controls, most, unit, duty_cycle, floor, design, *angles, *use, facts)


@dataclass(frozen=True)
class Ball:
    """For a key of two or three names: the greatest length of the vector that they make."""

    most: Quantity


def control_set_of(name: str, stated: object) -> ControlSet:
    if isinstance(stated, Thrust):
        return stated.control_set(name)
    if isinstance(stated, Ball):
        most = positive(stated.most, unit := unit_of(stated.most))
        stated = Between(f"{-most!r} {unit}", f"{most!r} {unit}") if most else stated
    if not isinstance(stated, Between):
        forms = 'Between("-1 N", "1 N"), Ball("1 N") or Thrust("1 N")'
        raise InputError(f"{quoted(stated)} gives no bounds. Write them as in {forms}.")
    unit = unit_of(stated.low, stated.high)
    controls = (Control(name, unit, *stated.bounds(unit)),)
    rate = None if stated.rate is None else positive(stated.rate, coherent_unit(f"{unit or 1}/s"))
    return RateLimited(name, controls, rate) if rate else ControlSet(name, controls)


def with_vectors(stated: Mapping[str, object], sets: Mapping[str, ControlSet]) -> list[ControlSet]:
    """The set of each name, but only one for the names of a Ball."""
    joined = list[ControlSet]()
    for key, value in stated.items():
        own = [sets[name] for name in names_in(key)]
        if isinstance(value, Ball):
            if not 2 <= len(own) <= 3:
                raise InputError(f'{quoted(key)} is a Ball, which needs two or three names in one key, as in "Fx Fy".')
            own = [Vector("_".join(names_in(key)), tuple(each.controls[0] for each in own))]
        joined += own
    return joined
