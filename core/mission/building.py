"""From a mission of any kind to its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from gcnet.core.mission.model_mission import ModelMission
from gcnet.core.mission.schema import Mission

if TYPE_CHECKING:  # heyoka takes a while to import, and `gcnet --help` does not need it
    from gcnet.core.modelling.declared import DeclaredModel
    from gcnet.core.symbolic.model import SymbolicModel

AnyMission = Mission | ModelMission


@dataclass(frozen=True)
class Probed:
    """Stands for a mission whose model also has the errors of `add_probes`. It can only be flown."""

    mission: AnyMission
    drift_time: float


@lru_cache(maxsize=8)
def model_of(mission: AnyMission | Probed) -> "SymbolicModel":
    """The one model of a mission in this process, so that compiled code can be cached by it."""
    from gcnet.core.modelling.probes import add_probes

    with built(mission.mission if isinstance(mission, Probed) else mission) as model:
        if isinstance(mission, Probed):
            add_probes(model, mission.drift_time)
        return model


@contextmanager
def built(mission: AnyMission) -> Iterator["DeclaredModel"]:
    """The user's functions can be called only within this block."""
    from gcnet.core.mission.to_model import to_model
    from gcnet.core.mission.user_limits import LimitsSource
    from gcnet.core.modelling.declared import DeclaredModel
    from gcnet.core.modelling.source import Source

    if isinstance(mission, ModelMission):
        with Source(mission).running() as source:
            yield source.built(mission.name)
    elif extra := mission.constraints.extra_limits:
        with LimitsSource(extra).running() as limits:
            yield limits.added_to(mission)
    else:
        yield DeclaredModel(to_model(mission), mission.name, tried=False)
