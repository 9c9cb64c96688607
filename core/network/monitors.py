"""What the flight code watches beside the envelope. core/symbolic/monitors.py states it; gcnet_monitors.h runs it."""

from dataclasses import dataclass

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.memory import LONGEST_DELAY
from gcnet.core.network.program import Program, registers_for


def most_rows(inputs: int, commands: int) -> int:
    """GCNET_MAX_WATCHED, in the flight code for such a network."""
    return 3 * max(inputs, 8) + max(commands, 4) + 12


@dataclass(frozen=True, eq=False)
class Monitors:
    """Rows that are kept as those of a `Memory` are. The last three are set to the site's shift before each period.

    From the second on, each of the `limits` has a row that raises an alarm above it. The last `grave` of those say that
    a landing is no longer possible, and the others that the vehicle does not behave as it was verified to.
    """

    names: tuple[str, ...]
    limits: Array
    grave: int
    delay: int
    program: Program

    def fault(self, inputs: int, commands: int) -> str | None:
        rows = len(self.names)
        whole = (
            self.limits.ndim == 1
            and len(self.limits) + 4 <= rows <= most_rows(inputs, commands)
            and np.all((self.limits >= 2.0**-50) & (self.limits <= 2.0**50))
            and all(isinstance(count, int) for count in (self.grave, self.delay))
            and 0 <= self.grave <= len(self.limits)
            and 0 <= self.delay <= LONGEST_DELAY
            and len(self.program.results) == rows
            and self.program.is_sound(inputs + commands + rows, registers_for(inputs))
        )
        return None if whole else "its monitors do not fit its inputs and commands"
