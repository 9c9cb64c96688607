"""A set of start states, with what is known of their optimal flights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gcnet.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Starts:
    """One start a row, in SI units: position, velocity, then mass where there is one."""

    states: Array
    time_of_flight: Array | None = None
    final_mass: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", np.array(self.states, dtype=float, ndmin=2))
        for name in ("time_of_flight", "final_mass"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.array(values, dtype=float, ndmin=1))

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Any) -> "Starts":
        optional = (None if values is None else values[rows] for values in (self.time_of_flight, self.final_mass))
        return Starts(self.states[rows], *optional)
