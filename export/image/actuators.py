"""The part of an image that onboard/flight/gcnet_actuators.h reads."""

import numpy as np
from numpy.typing import NDArray

from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.opening import opening_for
from gcnet.core.symbolic.sensing import first_inputs
from gcnet.core.symbolic.symbols import uses


def _word(value: float, towards: float) -> int:
    """The float32 that is nearest to `value` on that side."""
    near = np.float32(value + 0.0)
    near = np.nextafter(near, np.float32(towards)) if (float(near) - value) * (towards - value) < 0.0 else near
    return int(near.view(np.uint32))


def actuator_words(model: SymbolicModel) -> NDArray[np.uint32]:
    """None where the model has neither an opening nor a band."""
    own, words = model.actuators, [0] * 6
    if own.opening:
        *axis, throttle = np.append(opening_for(model, first_inputs(model)[:, None]), 1.0)[:4].tolist()
        places = [model.sensor_of[place] for place in model.motion.velocity] if uses(own.opening, model.x) else []
        words = [_word(value, value) for value in ([0.0, 0.0, 0.0, -1.0] if places else [*axis, 0.0])]
        words += [int.from_bytes(bytes(places), "little"), _word(throttle, 1.0)]
    for place, low, high in own.bands:
        words += [place, _word(low, 0.0), _word(high, 2.0 * high)]
    return np.array(words * bool(own.opening or own.bands), "<u4")
