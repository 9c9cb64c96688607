"""Running the limits that a user added to a mission file in Python."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gcnet.core.errors import InputError
from gcnet.core.mission.schema import Mission, UserLimits
from gcnet.core.mission.to_model import to_model
from gcnet.core.modelling.declared import DeclaredModel
from gcnet.core.modelling.limits import Limit
from gcnet.core.modelling.source import Source
from gcnet.core.usercode.program import with_its_files

FORM = 'Write `along = {"name": AtLeast(lambda s: s.z, "2 m")}`, or the same for `at_end`.'


class LimitsSource(Source):
    for_chance = "A limit is the same in every flight."

    def added_to(self, mission: Mission) -> DeclaredModel:
        model, found = to_model(mission), self.names()
        own = {argument: found.get(argument, {}) for argument in ("at_end", "along")}
        for argument, limits in own.items():
            with self.blaming(argument):
                if not isinstance(limits, Mapping):
                    raise InputError(f"is not a dictionary. {FORM}")
                if twice := sorted(limits.keys() & {*model.at_end, *model.along}):
                    raise InputError(f"`{twice[0]}` names a limit of the mission file too. Rename it.")
        used = [limit for limits in own.values() for limit in limits.values()]
        for name, value in found.items():
            held = value.values() if isinstance(value, dict) else [value]
            if any(isinstance(each, Limit) and each not in used for each in held):
                with self.blaming(name):
                    raise InputError(f"holds a limit that nothing would judge. {FORM}")
        if not used:
            raise InputError(f"{self.file}: states no limit. {FORM}")
        model = replace(model, at_end={**model.at_end, **own["at_end"]}, along={**model.along, **own["along"]})
        return DeclaredModel(model, mission.name, self.blaming)


def completed(mission: Mission, folder: Path) -> UserLimits:
    """Its limits with the files that they read and import, where their own file lies in `folder`."""
    extra = mission.constraints.extra_limits
    assert extra
    return with_its_files(extra, folder, LimitsSource, lambda source: source.added_to(mission).statement())[0]
