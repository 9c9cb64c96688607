"""A straight-line program, as onboard/flight/gcnet_program.h runs it. core/symbolic/program.py records one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.activations import ACTIVATIONS

if TYPE_CHECKING:
    from gcnet.core.network.blocks import Maths

DIVIDE, APPLY = 255, 254  # as in the flight code
MOST_OPERATIONS = 4096
RANGE = 2.0**60  # of a register, and its reciprocal
APPLIED = ("sqrt", *list(ACTIVATIONS)[1:])  # by their codes


def registers_for(inputs: int) -> int:
    """GCNET_REGISTERS, in the flight code for so many inputs."""
    return 256 if inputs > 8 else 128


def result_of(kind: str, a: Any, b: Any, c: Any) -> Array:
    with np.errstate(all="ignore"):
        if kind in ACTIVATIONS:
            return ACTIVATIONS[kind](a)
        return np.asarray(a * b + c if kind == "fused" else a / b if kind == "divide" else np.sqrt(np.abs(a)))


@dataclass(frozen=True, eq=False)
class Program:
    """`operations` holds the four bytes of each, and each output is its gain times its register in `results`."""

    constants: Array
    operations: list[tuple[int, int, int, int]]
    results: list[int]
    gains: Array

    @property
    def activations(self) -> set[str]:
        """Those that must be compiled in. The interpreter has its own relu."""
        return {list(ACTIVATIONS)[b] for _, _, b, c in self.operations if c == APPLY} - {"relu"}

    def __call__(self, inputs: Array, rounded: Callable[[Array], Array] = np.asarray) -> Array:
        """The outputs, for one case a column. They are NaN where the flight code would give up."""
        registers = np.zeros((256, inputs.shape[1]))
        registers[: len(inputs)] = inputs
        registers[len(inputs) :][: len(self.constants)] = self.constants[:, None]
        for d, a, b, c in self.operations:
            kind = "fused" if c < APPLY else "divide" if c == DIVIDE else APPLIED[b]
            value = rounded(result_of(kind, rounded(registers[a]), registers[b], registers[c]))
            registers[d] = np.where(np.abs(value) < RANGE, value * (np.abs(value) >= 1 / RANGE), np.nan)
        return np.asarray(self.gains[:, None] * registers[self.results])

    def evaluated(self, maths: "Maths", inputs: Sequence[Any]) -> list[Any]:
        """The outputs, for scalars of any back end."""
        registers = dict(enumerate([*inputs, *self.constants.tolist()]))
        for d, a, b, c in self.operations:
            x = registers[a]
            if c != APPLY:
                registers[d] = x / registers[b] if c == DIVIDE else x * registers[b] + registers[c]
            else:
                registers[d] = (
                    getattr(maths, APPLIED[b])(x) if b else maths.sqrt(maths.relu(x) + maths.relu(-x) + 1e-60)
                )
        return [gain * registers[place] for gain, place in zip(self.gains.tolist(), self.results, strict=True)]

    @property
    def words(self) -> Any:
        """As an image or a network's file stores it. Every gain must be 1."""
        assert (self.gains == 1).all()
        counts = len(self.constants), len(self.operations), len(self.results)
        constants, operations = self.constants.astype("<f4"), np.array(self.operations, np.uint8).ravel()
        return np.array([*counts, *constants.view("<u4"), *operations.view("<u4"), *self.results], "<u4")

    @classmethod
    def of_words(cls, words: Any) -> "Program":
        constants, operations, results = np.split(np.array(words[3:], "<u4"), np.cumsum(words[:2], dtype=int))
        steps = [(a, b, c, d) for a, b, c, d in operations.view(np.uint8).reshape(-1, 4).tolist()]
        return cls(constants.view("<f4").astype(float), steps, results.tolist(), np.ones(len(results)))

    def is_sound(self, inputs: int, registers: int) -> bool:
        """Whether it keeps within so many registers, and reads none before it is written."""
        written = set(range(inputs + len(self.constants)))
        for d, a, b, c in self.operations:
            if not written.issuperset([a] if c == APPLY else [a, b] if c == DIVIDE else [a, b, c]):
                return False
            if c == APPLY and b >= len(APPLIED):
                return False
            written.add(d)
        fits = max(written) < registers and len(self.operations) <= MOST_OPERATIONS
        return fits and written.issuperset(self.results) and bool((np.abs(self.constants) < RANGE).all())
