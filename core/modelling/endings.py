"""What ends a flight, and how long it may take."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from gcnet.core.errors import InputError
from gcnet.core.modelling.arguments import Function
from gcnet.core.modelling.formula import Condition, expression_of
from gcnet.core.modelling.quantities import Quantity, amount, value_in
from gcnet.core.modelling.reader import Reader
from gcnet.core.symbolic.model import Finish
from gcnet.core.symbolic.symbols import uses

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel


@dataclass(frozen=True, kw_only=True)
class Ending:
    """A flight must have ended `within` a time, or by `latest` times the optimal time from its own start."""

    within: Quantity | None = None
    latest: float | None = None

    def declare(self, model: "DeclaredModel") -> None:
        if (self.within is None) == (self.latest is None):
            raise InputError(
                'needs one of `within`, as in "80 s", and `latest`, as in 1.5 for that many optimal times.'
            )
        model.duration = None if self.within is None else amount(self.within, "s")
        model.lateness = _lateness(self.latest)


def _lateness(latest: object) -> float | None:
    if latest is not None and not 1.0 <= value_in(latest, "") <= 10.0:
        raise InputError("needs `latest` from 1 to 10, in optimal times of flight.")
    return None if latest is None else value_in(latest, "")


@dataclass(frozen=True)
class Event(Ending):
    """The flight ends when the comparison that the function `when` gives comes true. Guidance is not told."""

    when: Function

    def declare(self, model: "DeclaredModel") -> None:
        super().declare(model)
        result = model.of_commands(self.when)
        model.finish = Finish.EVENT
        model.clearance = result.margin if isinstance(result, Condition) else expression_of(result)
        if uses([model.clearance], [*model.u, *model.site]) or not uses([model.clearance], model.x):
            raise InputError("must depend on the states, and on no control or target, as in `lambda s: s.z <= 0`.")


@dataclass(frozen=True)
class Touchdown(Ending):
    """The flight ends at contact with the ground through the target."""

    def declare(self, model: "DeclaredModel") -> None:
        super().declare(model)
        model.needs_target("a touchdown")
        if model.target and model.target.ground:
            raise InputError("is on the ground through the target. Remove the target's `ground_depth`.")
        model.finish, model.clearance = Finish.EVENT, model.altitude


@dataclass(frozen=True)
class CutOff(Ending):
    """Guidance stops the engine at the least miss of a Target, or once every element of an Orbit is near enough."""

    def declare(self, model: "DeclaredModel") -> None:
        super().declare(model)
        if not (model.is_point_mass or model.orbit):
            raise InputError(
                "needs a `target`, a Thrust as the only control, and as states just a position, its velocity and, if "
                "the engine throttles, a mass. Any `sensors` must begin with those. End any other vehicle's flight by "
                "an Event or a Duration."
            )
        model.finish = Finish.CUT_OFF


@dataclass(frozen=True)
class Duration:
    """The flight lasts just this `time`. With `latest`, it is guidance that must end it then, and not the clock."""

    time: Quantity
    _: KW_ONLY
    latest: float | None = None

    def declare(self, model: "DeclaredModel") -> None:
        model.finish, model.duration, model.lateness = Finish.TIME, amount(self.time, "s"), _lateness(self.latest)


def ending_of(reader: Reader) -> tuple[Ending | Duration, tuple[str, ...]]:
    """The `ending`, or the one that its short forms stand for, and the arguments that state it."""
    stated = reader.declared
    either = "Give either `duration` alone, `ends_when` and the longest time allowed as `within`, or an `ending`."
    wanted = ("ending",) if stated.ending else ("duration",) if stated.ends_when is None else ("ends_when", "within")
    for name in ("duration", "ends_when", "within"):
        reader.require(name in wanted or getattr(stated, name) is None, name, f"does not fit this ending. {either}")
    reader.require(getattr(stated, wanted[-1]) is not None, wanted[-1], f"is missing. {either}")
    if stated.ending:
        known = isinstance(stated.ending, Event | Touchdown | CutOff | Duration)
        reader.require(known, "ending", 'must be an Event, Touchdown, CutOff or Duration, as in Duration("4 s").')
        return stated.ending, wanted
    time = reader.read(wanted[-1], lambda time: amount(time, "s"))
    return Duration(time) if stated.ends_when is None else Event(stated.ends_when, within=time), wanted
