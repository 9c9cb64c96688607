"""What the flight loop asks for commands: exported C, ONNX, a board or a kernel under refinement."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from gcnet.core.arrays import Array, Integers
from gcnet.core.errors import InputError


class Command(NamedTuple):
    """One period's commands, with one flight a column. The loop copies them, so their arrays may be reused.

    `values` holds the model's controls: for a point mass, the thrust direction and then any throttle. `burn` is the
    fraction of the period to burn: under 1, the engine cuts off at that moment and the flight ends. `status` is 0
    where guidance is nominal. A bare network gives neither.
    """

    values: NDArray[Any]
    burn: NDArray[Any] | None = None
    status: NDArray[Any] | None = None


@runtime_checkable
class Controller(Protocol):
    """Guidance for a block of flights that advance in lock step."""

    def start(self, flights: int) -> None:
        """Forget earlier flights, and get ready for this many."""

    def command(self, inputs: Array) -> Command:
        """Called once a period with C-contiguous SI `inputs`, one flight a column, which must not be changed.

        The rows are the model's states (position, velocity and any mass), then the time to go where the time is fixed.
        """


@runtime_checkable
class Diverting(Protocol):
    """What a controller also needs for a mission with a divert."""

    def divert(self, flights: Integers, sites: Array) -> NDArray[Any]:
        """Send these flights of the block to `sites`, one a row in the mission's frame. Gives 0 for each that goes."""


def first_command(controller: Controller, inputs: Array) -> Command:
    """A controller's first answer, checked for its form, since a user may have written it."""
    answer, flights = controller.command(inputs), inputs.shape[1]
    allowed = {(), (1,), (flights,)}
    match answer:
        case (np.ndarray(), burn, status) if {np.asarray(burn).shape, np.asarray(status).shape} <= allowed:
            return answer
    raise InputError(
        f"{type(controller).__name__}.command must return `sim.Command(values)`, where `values` is an array with one "
        "flight a column, and any `burn` and `status` have one value for each flight."
    )
