"""Running the acceleration that a user wrote in Python."""

from collections.abc import Sequence
from typing import Any

from gcnet.core.mission import UserAcceleration


def user_acceleration(extra: UserAcceleration, state: Sequence[Any]) -> list[Any]:
    """Call ``function(position, velocity, mass)`` on heyoka expressions in SI units; mass may be None."""
    namespace: dict[str, Any] = {"__name__": "gcnet_user_acceleration"}
    exec(compile(extra.source, extra.file, "exec"), namespace)
    return list(namespace[extra.function](state[:3], state[3:6], state[6] if len(state) > 6 else None))
