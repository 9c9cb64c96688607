"""The region of states that a network is trusted in."""

from dataclasses import dataclass

from gcnet.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Envelope:
    """A union of ellipsoids in the network's scaled offsets: inside if ``|factor @ (d − centre)| ≤ 1`` for any."""

    centres: Floats
    factors: Floats
