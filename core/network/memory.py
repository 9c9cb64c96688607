"""What a network remembers of its flight. core/symbolic/observer.py states it, and gcnet_observer.h runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import Maths, Scalars
from gcnet.core.network.program import Program, registers_for

LONGEST_DELAY = 64  # periods


def most_rows(inputs: int, commands: int) -> int:
    """GCNET_MAX_ROWS, in the flight code for such a network."""
    return 2 * max(inputs, 8) + max(commands, 4) + 4


@dataclass(frozen=True, eq=False)
class Memory:
    """Rows in SI units, which are zero at the start of a flight. `names` says what each holds.

    Each period, `program` takes the inputs, the command that acted since the last sample and the rows, and gives the
    next rows. That command was issued `delay` periods before the last one. `coarse` does the same for training, and
    also takes how many periods have passed. The first row is 1 if the last period had a sample. The first layer is
    given the rows that follow it, times `scales`.
    """

    names: tuple[str, ...]
    scales: Array
    delay: int
    program: Program
    coarse: Program

    def advanced(
        self, maths: Maths, inputs: Sequence[Any], acted: Sequence[Any], rows: Sequence[Any], periods: Any = None
    ) -> Scalars:
        if periods is None:
            return self.program.evaluated(maths, [*inputs, *acted, *rows])
        return self.coarse.evaluated(maths, [*inputs, *acted, *rows, periods])

    def features(self, rows: Sequence[Any]) -> Scalars:
        return [row * scale for row, scale in zip(rows[1:], self.scales.tolist(), strict=False)]

    def fault(self, inputs: int, commands: int) -> str | None:
        rows, scales = len(self.names), np.abs(self.scales)
        whole = (
            scales.ndim == 1
            and len(scales) < rows <= most_rows(inputs, commands)
            and ((scales >= 2.0**-50) & (scales <= 2.0**50)).all()
            and isinstance(self.delay, int)
            and 0 <= self.delay <= LONGEST_DELAY
            and len(self.program.results) == len(self.coarse.results) == rows
            and self.program.is_sound(inputs + commands + rows, registers_for(inputs))
            and self.coarse.is_sound(inputs + commands + rows + 1, 256)
        )
        return None if whole else "its memory does not fit its inputs and commands"
