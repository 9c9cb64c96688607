"""From a mission of any kind to its model."""

from functools import lru_cache
from typing import TYPE_CHECKING

from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import Mission

if TYPE_CHECKING:  # heyoka takes a while to import, and `gcnet --help` does not need it
    from gcnet.core.symbolic.model import SymbolicModel

AnyMission = Mission | ModelMission


@lru_cache(maxsize=8)
def model_of(mission: AnyMission) -> "SymbolicModel":
    """The one model of a mission in this process, so that compiled code can be cached by it."""
    if isinstance(mission, Mission):
        from gcnet.core.mission.point_mass import PointMass

        return PointMass(mission)
    from gcnet.core.modelling.source import Source
    from gcnet.core.modelling.user_model import UserModel

    with Source(mission).running() as source:
        return UserModel(source, mission.name)
