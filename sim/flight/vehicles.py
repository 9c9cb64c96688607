"""What the simulator adds to a model: which commands are valid, and which states cannot be flown on.

`Vehicle` serves any model. `Thruster` holds all that the simulator knows about the point mass of a mission file.
"""

from collections.abc import Sequence
from functools import lru_cache

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array, Flags
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.point_mass import PointMass
from gcnet.core.reference.definition import Reference
from gcnet.core.starts.definition import Starts
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.period import Ending
from gcnet.core.symbolic.symbols import Expression, between, choose

ROUNDING = 1e-6  # of a command in single precision
HUGE = 1e30
SATURATED = 0.02  # of a control's range, from its bound
NEAREST, FARTHEST, LIGHTEST = 1e-3, 1e3, 1e-3  # of the mission's own radii and mass

Hazards = list[tuple[list[Expression], Ending]]


def _squared(vector: Sequence[Expression]) -> Expression:
    return hy.sum([value * value for value in vector])


class Vehicle:
    """Get one from `vehicle_of`."""

    deadline = "ending"  # the name of the requirement that a flight ends in time
    solves_every_start = False  # whether a campaign needs the optimum of each start, or can afford it

    def __init__(self, model: SymbolicModel) -> None:
        self.model = model
        self.command_names = model.control_names
        self.arrivals = (Ending.EVENT,) if model.finish is Finish.EVENT else (Ending.CUT_OFF, Ending.TIME_UP)

    def valid(self, command: Sequence[Expression]) -> list[Expression]:
        slack = [ROUNDING * max(abs(control.low), abs(control.high)) for control in self.model.controls]
        parts = zip(self.model.controls, command, slack, strict=True)
        return [between(control.low - extra, value, control.high + extra) for control, value, extra in parts]

    def acting(self, command: Sequence[Expression]) -> list[Expression]:
        """A controller's command as the model takes it."""
        return list(command)

    def hazards(self, state: Sequence[Expression], step: Expression) -> Hazards:
        """Conditions that must all hold, each set with its ending. A later set overrules an earlier one."""
        return [([between(-HUGE, value, HUGE) for value in state], Ending.DIVERGED)]

    def figures(self, starts: Array, ends: Array, sites: Array) -> dict[str, Array]:
        """What is reported of each flight beside the model's cost and measures."""
        return {}

    def saturated(self, commands: Array) -> Flags:
        """Which commands, one a row, ask for all that an actuator has."""
        low, high = np.array([(control.low, control.high) for control in self.model.controls]).T
        near = SATURATED * (high - low)
        return np.asarray(((commands >= high - near) | ((commands <= low + near) & (low < 0.0))).any(axis=1))

    def centre(self, reference: Reference) -> Array:
        """The start about which a campaign's starts lie."""
        return self.model.start

    def longest(self, optimal_times: Array) -> Array:
        return self.model.longest(optimal_times)

    def optimal_spent(self, starts: Starts) -> Array:
        """What the optimal flights of solved starts spend, or NaN."""
        return np.full(len(starts), np.nan) if starts.cost is None else starts.cost

    def rotation_rate(self, parameters: Array) -> float:
        """Of the frame, in the world with these parameters."""
        return 0.0


class Thruster(Vehicle):
    """The command is a direction of any length and, with a mass, a throttle."""

    deadline = "latest_cutoff"

    def __init__(self, model: PointMass) -> None:
        super().__init__(model)
        self.mission, self.problem = model.mission, model.problem
        self.command_names = tuple(control.name.replace(" ", "_") for control in model.controls)
        self.arrivals = self.arrivals[:1]  # with a fixed time too, it is guidance that must stop the engine
        self.solves_every_start = self.problem.suits_shooting or model.needs_optimum
        self.mass = next((row for row, state in enumerate(model.states) if state.unit == "kg"), None)
        self.round = not self.mission.dynamics.gravity

    def valid(self, command: Sequence[Expression]) -> list[Expression]:
        throttles = [between(0.0, throttle, 1.0 + ROUNDING) for throttle in command[3:]]
        return [between(HUGE**-2, _squared(command[:3]), HUGE**2), *throttles]

    def acting(self, command: Sequence[Expression]) -> list[Expression]:
        size = _squared(command[:3])
        shrink = choose(hy.gt(size, 0.0), 1.0 / hy.sqrt(size), 0.0)
        return [*(value * shrink for value in command[:3]), *command[3:]]

    def hazards(self, state: Sequence[Expression], step: Expression) -> Hazards:
        radii = self.problem.length, float(np.linalg.norm(self.mission.start.position))
        radius, speed = _squared(state[:3]), _squared(state[3:6])
        # A step longer than the radius can jump across the centre without ever landing near it.
        clear = [hy.gt(radius, (NEAREST * min(radii)) ** 2), hy.gt(radius, speed * step * step)]
        found = [(clear, Ending.HIT_THE_CENTRE)] * self.round
        found.append(([hy.lt(radius, (FARTHEST * max(radii)) ** 2), hy.lt(speed, HUGE**2)], Ending.DIVERGED))
        if self.mass is not None:
            found.append(([hy.gt(state[self.mass], LIGHTEST * self.problem.mass)], Ending.RAN_OUT_OF_MASS))
        return found

    def figures(self, starts: Array, ends: Array, sites: Array) -> dict[str, Array]:
        found = {"position_miss": ends[:, :3] - self.mission.target.position - sites}
        found["velocity_miss"] = ends[:, 3:6] - self.mission.target.velocity
        if self.mass is not None:
            found["propellant"] = starts[:, self.mass] - ends[:, self.mass]
        return found

    def optimal_spent(self, starts: Starts) -> Array:
        if self.mass is None or starts.final_mass is None:
            return np.full(len(starts), np.nan)
        return starts.states[:, self.mass] - starts.final_mass

    def saturated(self, commands: Array) -> Flags:
        return np.asarray((commands[:, 3:] >= 1.0 - SATURATED).all(axis=1))

    def centre(self, reference: Reference) -> Array:
        launched = np.array(self.model.start)
        if self.mission.start.excess_speed:
            launched[3:6] = reference.states[0, 3:6]
        return launched

    def longest(self, optimal_times: Array) -> Array:
        return self.model.lateness * optimal_times

    def rotation_rate(self, parameters: Array) -> float:
        names = [parameter.name for parameter in self.model.parameters]
        return float(parameters[names.index("rotation_rate")]) / self.problem.time


@lru_cache(maxsize=8)
def vehicle_of(mission: AnyMission) -> Vehicle:
    model = model_of(mission)
    return Thruster(model) if isinstance(model, PointMass) else Vehicle(model)
