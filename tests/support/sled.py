"""A sled that coasts at 20 m/s, so that its flights are known exactly."""

import numpy as np

from gcnet import sim
from gcnet.core import ModelMission
from gcnet.sim import Command
from support.hop import Scripted, reference_of

IDLE = Scripted(lambda _, inputs: Command(np.zeros((1, inputs.shape[1]))))
SLED = """
from gcnet.core.modelling import *
import numpy as np
model = Model(**dict(
    states={{"x y": "m", "vx vy": "m/s"}},
    controls={{"a": Between(-1, 1)}},
    rates=lambda s, u: [s.vx, s.vy, 0, u.a],
    starts={{"x": Between(-1, 1), "y": Between(0, 0.1), "vx": 20, "vy": 0}},
    duration=3,
    cost=Cost("effort", "s", lambda u: 1 + u.a**2),
    at_end={{"lane": AtMost(lambda s: abs(s.y), 1)}},
    period=0.5,
) | dict({changes}))
"""


def verdict_of(text, controller=IDLE, flights=24):
    return sim.verify(reference_of(ModelMission.of("trial", "trial.py", text)), controller, flights=flights)


def mission_of(changes):
    return ModelMission.of("trial", "trial.py", SLED.format(changes=changes))


def sled(changes, **options):
    return verdict_of(SLED.format(changes=changes), **options)


def missed(verdict):
    return {each["name"]: each["missed"] for each in verdict.summary()["requirements"] if each["missed"]}
