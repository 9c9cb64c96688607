"""From a mission of any kind to its model."""

from contextlib import nullcontext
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
    from gcnet.core.mission.to_model import to_model
    from gcnet.core.modelling.declared import DeclaredModel
    from gcnet.core.modelling.source import Source

    if isinstance(mission, Mission):
        return DeclaredModel(to_model(mission), mission.name, lambda *_: nullcontext())
    with Source(mission).running() as source:
        return source.built(mission.name)
