"""The quaternions among guidance's inputs, which onboard/flight/gcnet_attitude.h takes with either sign."""

from itertools import combinations, islice
from typing import NamedTuple

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.definition import Network
from gcnet.core.symbolic.model import SymbolicModel

CASES = 256
MOST_TRIED = 2_000  # sets of four states


class Quaternion(NamedTuple):
    """The `places` of its inputs. Every flight is on the side of `usual`, or if it `tumbles` every start."""

    places: list[int]
    tumbles: bool
    usual: Array


def _is_attitude(model: SymbolicModel, states: list[int], starts: Array) -> bool:
    """Whether they have the length 1, and the vehicle moves just the same with their signs changed."""
    if np.abs(np.linalg.norm(starts[:, states], axis=1) - 1.0).max() > 0.1:
        return False
    random, arguments = np.random.default_rng(0), [*model.x, *model.w, *model.p]
    cases = np.hstack([starts, random.random((CASES, len(model.w))), np.tile(model.nominal_parameters, (CASES, 1))])
    cases[:, : len(model.x)] += 0.1 * random.standard_normal(starts.shape)
    signs = np.where(np.isin(np.arange(len(arguments)), states), -1.0, 1.0)[:, None]
    rates = hy.cfunc(model.rates, arguments, opt_level=0, batch_size=1)
    plain, turned = (rates(np.ascontiguousarray(cases.T * each)) for each in (1.0, signs))
    return bool(np.allclose(plain, signs[: len(model.x)] * turned, rtol=1e-9, atol=1e-12, equal_nan=True))


def _quaternion(network: Network, places: list[int], starts: Array) -> Quaternion:
    if envelope := network.envelope:
        centres = (network.origin + envelope.centres / network.scale)[:, places]
        usual = centres.mean(axis=0)
        reach = np.linalg.norm((usual / network.scale[places]) @ envelope.axes[:, places], axis=1)
        if (centres @ usual > reach).all():
            return Quaternion(places, False, usual / np.linalg.norm(usual))
    usual = starts.mean(axis=0)
    return Quaternion(places, True, usual * ((starts @ usual).min() > 0.1))


def quaternions_of(network: Network, model: SymbolicModel) -> tuple[Quaternion, ...]:
    starts = model.starts(np.random.default_rng(0).standard_normal((CASES, model.start_draws)))
    plain, found = [i for i in model.sensor_of if not model.states[i].unit], list[list[int]]()
    neighbours_first = sorted(islice(combinations(plain, 4), MOST_TRIED), key=lambda four: four[-1] - four[0])
    for states in map(list, neighbours_first):
        if not any({*states} & {*other} for other in found) and _is_attitude(model, states, starts):
            found.append(states)
    return tuple(_quaternion(network, [model.sensor_of[i] for i in each], starts[:, each]) for each in found)
