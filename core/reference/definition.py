"""The optimal flight from a mission's nominal start."""

from dataclasses import dataclass, field

import numpy as np

from gcnet.core.arguments import checked
from gcnet.core.arrays import Array
from gcnet.core.errors import InputError
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.mission.schema import Mission

AGREEING = 3  # first guesses that must lead the direct solver to a flight, for that to be called optimal


@dataclass(frozen=True)
class Root:
    """One solution of the boundary-value problem, in SI units."""

    time_of_flight: float
    final_mass: float | None
    lowest_radius: float
    admissible: bool
    revolutions: int = 0  # whole turns of the inertial true longitude


@checked
@dataclass(frozen=True, eq=False)
class Reference:
    """The optimal flight at evenly spaced `times`, in SI units, with the model's states and controls as its columns.

    The direct solver adds `nodes`, a row of a time, a state and a command wherever that changes, and the number of its
    first guesses that are `agreeing` on the cost. With a `shortfall`, which says why, it found no optimum, and this is
    only the best flight at hand.

    The rest comes from indirect shooting only: every distinct root that was found, and `departure` and `arrival`,
    which hold the state and then the costate in the problem's scaled units, at `smoothing`.
    """

    mission: AnyMission
    time_of_flight: float
    final_mass: float | None
    roots: tuple[Root, ...]
    times: Array
    states: Array
    commands: Array
    departure: Array = field(default_factory=lambda: np.empty(0))
    arrival: Array = field(default_factory=lambda: np.empty(0))
    smoothing: float = 0.0
    stated_cost: float | None = None
    nodes: Array = field(default_factory=lambda: np.empty(0))
    agreeing: int = 0
    shortfall: str = ""

    def held(self) -> tuple[Array, Array, Array]:
        """The times, states and commands with the `nodes` among them. If there are any, each command is held."""
        rows = np.column_stack([self.times, self.states, self.commands])
        if len(self.nodes):
            apart = np.abs(self.times - self.nodes[np.searchsorted(self.nodes[:-1, 0], self.times * (1 - 1e-9)), 0])
            rows = np.vstack([self.nodes, rows[apart > 1e-9 * self.times]])
        times, states, commands = np.hsplit(rows[np.argsort(rows[:, 0])], [1, 1 + self.states.shape[1]])
        return times[:, 0], states, commands

    @property
    def has_costates(self) -> bool:
        return len(self.departure) > 0

    @property
    def cost(self) -> float:
        """In the unit of the model's `cost`."""
        if self.stated_cost is not None:
            return self.stated_cost
        if self.final_mass is not None and model_of(self.mission).cost.name != "time":
            return float(self.states[0, -1]) - self.final_mass
        return self.time_of_flight

    def objection_to(self, root: Root) -> str:
        """Why shooting did not admit one of its roots."""
        return objection(model_of(self.mission).two_body.mission, root.final_mass, root.lowest_radius, root.revolutions)

    def __getitem__(self, name: str) -> Array:
        """A state or a command at each of `times`, by its name in the model."""
        model = model_of(self.mission)
        names = [state.name for state in model.states] + [control.name for control in model.controls]
        if name not in names:
            raise InputError(f"{self.mission.name} has no state or control {name!r}. It has {', '.join(names)}.")
        return np.hstack([self.states, self.commands])[:, names.index(name)]


def objection(mission: Mission, final_mass: float | None, lowest_radius: float, revolutions: int) -> str:
    """Why a root with these figures is not admissible, in a few words. Empty if it is."""
    from gcnet.core.mission import terrain  # these import heyoka, which `gcnet --help` does not need
    from gcnet.core.mission.two_body import problem_of

    if mission.objective.revolutions not in (None, revolutions):
        return "other revolutions than asked"
    if lowest_radius < mission.objective.minimum_radius * (1.0 - 1e-9):  # a target may lie exactly on that radius
        return "under the minimum radius"
    if lowest_radius < terrain.lowest_radius(problem_of(mission)) * (1.0 - 1e-9):
        return "under the ground"
    if (final_mass or 0.0) < (mission.spacecraft.dry_mass or 0.0):
        return "under the dry mass"
    return ""
