"""Why a flight stops."""

import numpy as np

from gcnet.core.arrays import Flags, Integers
from gcnet.core.symbolic.period import Ending

REGULAR = (Ending.FLYING, Ending.TIME_UP, Ending.CUT_OFF, Ending.EVENT)


def failed(endings: Integers) -> Flags:
    """Which flights could not be flown on."""
    return ~np.isin(endings, REGULAR)


def ending_text(ending: int) -> str:
    return Ending(ending).name.lower().replace("_", " ")
