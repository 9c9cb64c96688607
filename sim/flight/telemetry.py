"""The history of one flight."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array, Integers
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.orbits import frame_velocity
from gcnet.core.symbolic.period import LAST_STEP_SLACK
from gcnet.sim.flight.dispersions import Errors, no_errors
from gcnet.sim.flight.loop import Block
from gcnet.sim.flight.results import listed


@checked
@dataclass(frozen=True, eq=False)
class Telemetry:
    """One row for each recorded period, then one for the end of the flight, in SI units and the mission's frame.

    `sensed` is what guidance was given, and `commands` and `status` are its answer. Guidance is not called at the
    end, so the last row repeats those of the one before. `rotation_rate` is that of the world which was flown.
    `measures` has the value that each of the model's measures has at that moment, by name.
    """

    times: Array
    states: Array
    sensed: Array
    commands: Array
    status: Integers
    rotation_rate: float
    measures: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        mission: AnyMission,
        block: Block,
        periods: ArrayLike,
        errors: Errors | None = None,
        flight: int = 0,
        wanted: ArrayLike | None = None,
    ) -> "Telemetry":
        """One flight of a block that was flown with monitors and ``record=periods``: all of them, or those `wanted`."""
        watched, model = block.monitors, model_of(mission)
        assert watched is not None
        period, end = model.period, block.times[flight]
        times = np.asarray(periods) * period
        flown = times < end - LAST_STEP_SLACK * period
        kept = np.flatnonzero(flown if wanted is None else flown & np.isin(periods, wanted)).tolist()
        rows, measures = kept + (kept[-1:] or [0]), watched.measures[[*kept, -1], :, flight]
        errors = no_errors(mission, flight + 1) if errors is None else errors
        return cls(
            times=np.append(times[kept], end),
            states=np.vstack([block.path[kept, :, flight], block.states[flight]]),
            sensed=watched.sensed[rows, :, flight],
            commands=block.commands[rows, :, flight],
            status=watched.status[rows, flight],
            rotation_rate=model.rotation_rate(errors.parameters[:, flight]),
            measures={each.name: own for each, own in zip(model.measures, measures.T, strict=True)},
        )

    def inertial_states(self) -> Array:
        """Position and velocity in the inertial frame that the mission's frame coincides with at the start."""
        turned = Rotation.from_rotvec(np.outer(self.times, [0.0, 0.0, self.rotation_rate]))
        position = np.array(self.states[:, :3])
        velocity = self.states[:, 3:6] + frame_velocity(self.rotation_rate, position)
        return np.hstack([turned.apply(position), turned.apply(velocity)])

    def to_json(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"time_s": self.times, "states": self.states}
        arrays |= {"commands": self.commands, "status": self.status}
        measures = {name: listed(values) for name, values in self.measures.items()}
        return {name: listed(values) for name, values in arrays.items()} | {"measures": measures}
