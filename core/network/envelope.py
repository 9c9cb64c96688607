"""The region of states that a network is trusted in."""

from dataclasses import dataclass

import numpy as np

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.core.network.monitors import Monitors

MAX_ELLIPSOIDS = 255


@dataclass(frozen=True, eq=False)
class Envelope:
    """A union of ellipsoids in the network's scaled offsets d: inside if ``|factor @ (d − centre)| ≤ 1`` for any.

    `centres` is (ellipsoids, inputs), and `factors` holds a lower-triangular matrix for each. Where the inputs are not
    the model's states, `states` has rows of true ones from the flights that the ellipsoids were fitted to.
    """

    centres: Floats
    factors: Floats
    states: Array | None = None
    monitors: Monitors | None = None

    def __post_init__(self) -> None:
        centres, factors = (np.ascontiguousarray(values, np.float32) for values in (self.centres, self.factors))
        object.__setattr__(self, "centres", centres)
        object.__setattr__(self, "factors", factors)
        if not (
            centres.ndim == 2
            and 0 < len(centres) <= MAX_ELLIPSOIDS
            and factors.shape == (*centres.shape, centres.shape[1])
            and np.isfinite(centres).all()
            and np.isfinite(factors).all()
            and not np.triu(factors, 1).any()
            and np.diagonal(factors, axis1=1, axis2=2).all()
            and (self.states is None or (self.states.ndim == 2 and self.states.size and np.isfinite(self.states).all()))
        ):
            raise InputError(
                f"An envelope needs 1 to {MAX_ELLIPSOIDS} finite centres, each with an invertible lower-triangular "
                "factor. Fit one with `ground.with_envelope`."
            )

    def distance(self, offsets: Array) -> Array:
        """For one state a row, how far the nearest ellipsoid must be scaled to reach it: at most 1 inside."""
        pairs = zip(self.centres, self.factors, strict=True)
        return np.min([np.linalg.norm((offsets - centre) @ factor.T, axis=-1) for centre, factor in pairs], axis=0)

    @property
    def axes(self) -> Array:
        """For each ellipsoid, the matrix that maps the unit ball onto it, about its centre."""
        return np.linalg.inv(self.factors.astype(float))
