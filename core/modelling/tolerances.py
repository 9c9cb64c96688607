"""What a user's limits imply: the state that a flight must end at, and the margin that each limit leaves."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import heyoka as hy
import numpy as np
from scipy.optimize import minimize

from gcnet.core.arrays import Array, Flags
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.model import Finish, SymbolicModel
from gcnet.core.symbolic.symbols import Expression, length

if TYPE_CHECKING:
    from gcnet.core.modelling.declared import DeclaredModel

PATH_MARGIN = 0.2  # of the least slack that a limit has at the ends; an optimal flight may ride it in between
REMOTE_MARGIN = 0.03  # of its slack at the starts, and less in proportion as a flight closes in
CONDITION_WIDTH = 0.03  # of how far a flight gets into a limit's condition, or out of it if that is less
PINNED = 0.15  # of a state's size: the most by which the endings may differ in a state that has an aim
EXACT = 1e-4  # of that size
TRIES = 4  # pairs of searches for an ending

Score = Callable[[Array], Array]  # of states, one a row


def settle(model: "DeclaredModel", starts: Array) -> tuple[Array, tuple[Measure, ...]]:
    """The model's `aim`, and its measures with the margins that they lack, from a sample of its starts."""
    ending = model.clearance if model.finish is Finish.EVENT else hy.expression(0.0)
    evaluate = model.function_of([*(measure.beyond for measure in model.measures), ending])
    size = np.sqrt(np.mean(starts**2, axis=0))
    size[size < 1e-12] = 1.0
    rng = np.random.default_rng(0)
    at_starts, anywhere = evaluate(starts), evaluate(10.0 * size * rng.normal(size=(256, len(size))))

    # A miss is a size that should be near zero. The other limits only bound one side.
    limits = np.array([*(measure.limit for measure in model.measures), 0.0])
    held = [each.name for each in model.constraints]
    at_end = np.array([*(_binds_the_end(model, each) and each.name in held for each in model.measures), False])
    upper = np.array([*(not measure.at_least for measure in model.measures), False])
    is_miss = at_end & upper & ~(anywhere + limits < 0.0).any(axis=0)
    gaps = np.median(np.abs(at_starts), axis=0)
    margins = np.array([PATH_MARGIN * _least(abs(limit), gap) for limit, gap in zip(limits, gaps, strict=True)])
    margins[is_miss], margins[-1] = np.maximum(limits[is_miss], 0.0), 0.01 * _least(gaps[-1])

    for i, measure in enumerate(model.measures):
        if isinstance(measure.margin, float) and at_end[i]:
            margins[i] = measure.margin
    counted = at_end & (margins > 0.0)

    def shortfall(states: Array) -> Array:
        excess = evaluate(states)
        used = np.maximum(1.0 + excess[:, counted] / margins[counted], 0.0)
        return np.asarray((used**2).sum(axis=1) + (excess[:, -1] / margins[-1]) ** 2)

    lengths = np.array([state.unit == "m" for state in model.states])
    aim = model.aim
    if not (model.is_point_mass or model.orbit):
        found = _common_ending(
            shortfall, lambda states: evaluate(states)[:, -1] / margins[-1], starts[0], size, lengths
        )
        aim = np.where(np.isnan(aim), found, aim)
    at_aim = np.quantile(evaluate(np.where(np.isnan(aim), starts, aim)), 0.1, axis=0)
    measures = [
        _conditional(model, measure, starts, aim)
        if measure.when is not None
        else replace(measure, margin=_path_margin(model, measure, starts, aim, -at_starts[:, i], -at_aim[i]))
        if measure.along
        else replace(measure, margin=float(margins[i]) if is_miss[i] else _rounded(margins[i]))
        for i, measure in enumerate(model.measures)
    ]
    pairs = zip(model.measures, measures, strict=True)
    return aim, tuple(new if old.margin is None else replace(new, margin=old.margin) for old, new in pairs)


def _binds_the_end(model: "DeclaredModel", measure: Measure) -> bool:
    """A limit at the end does, and so does one that holds from some time to the end of a fixed duration."""
    if measure.when is None:
        return not measure.along
    if not model.timed or model.clock is None or hy.get_variables(measure.when) != [str(model.x[model.clock])]:
        return False
    return bool(model.function_of([measure.when])(np.append(model.start[:-1], model.duration or 0.0)[None]).item() <= 0)


def typical_start(candidates: Array, aim: Array) -> Array:
    """The first candidate, unless it is much nearer to the aim than most, as the centre of a region around it is."""
    offsets = (candidates - aim)[:, np.isfinite(aim)]
    distance = np.linalg.norm(offsets / (np.sqrt(np.mean(offsets**2, axis=0)) + 1e-300), axis=1)
    atypical = distance[0] < 0.3 * np.median(distance)
    return np.asarray(candidates[np.argsort(distance)[len(distance) // 2] if atypical else 0])


def _least(*sizes: float) -> float:
    return min((size for size in sizes if size > 1e-12), default=1.0)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _minimum(shortfall: Score, first: Array, size: Array) -> Array:
    steps = 1e-7 * np.vstack([np.zeros(len(size)), np.eye(len(size)), -np.eye(len(size))])

    def with_slope(scaled: Array) -> tuple[float, Array]:
        values = np.nan_to_num(shortfall(first + (scaled + steps) * size), nan=1e30, posinf=1e30)
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / 2e-7

    with np.errstate(all="ignore"):
        found = minimize(with_slope, np.zeros(len(size)), jac=True, method="BFGS", options={"gtol": 1e-7})
    return np.asarray(first + size * found.x)


def _common_ending(shortfall: Score, clearance: Score, start: Array, size: Array, lengths: Flags) -> Array:
    """Search for a good ending from several sides. A state in which all the results agree has an aim."""
    first, rng = _minimum(shortfall, start, size), np.random.default_rng(0)
    size = np.maximum(size, np.abs(first - start))
    size[lengths] = size[lengths].max(initial=0.0)
    pushes = size * rng.uniform(0.3, 0.6, (TRIES, len(size))) * rng.choice([-1.0, 1.0], (TRIES, len(size)))
    endings = np.array([_minimum(shortfall, first + push, size) for push in (*pushes, *-pushes)])
    centre, differences = endings.mean(axis=0), np.ptp(endings, axis=0) / size

    # A state that only roughly agrees is within a small region, unless it just moved less than those it is bound to.
    pinned, good = differences < PINNED, shortfall(endings).max() + 0.1
    for i in np.flatnonzero(pinned & (differences > EXACT)):
        aside = size * (np.arange(len(size)) == i)
        held = [_minimum(shortfall, centre + side * aside, size - aside) for side in (-0.5, 0.5)]
        pinned[i] = shortfall(np.array(held)).min() > good
    if (rough := pinned & (differences > EXACT)).any():
        deepest = _minimum(clearance, centre, size * rough)
        centre = deepest if (np.abs(deepest - centre) < PINNED * size).all() else centre
    digits = -np.round(np.log10(0.1 * EXACT * size)).astype(int)
    return np.where(pinned, list(map(round, centre.tolist(), digits.tolist())), np.nan) + 0.0


def _path_margin(
    model: SymbolicModel, measure: Measure, starts: Array, aim: Array, slack: Array, last_slack: float
) -> Expression:
    """A limit that is far at the start and close at the end, such as a cone, gets a margin that closes with it."""
    used = [i for i, x in enumerate(model.x) if str(x) in hy.get_variables(measure.value)]
    aimed = [i for i in used if np.isfinite(aim[i])]
    first_slack = float(np.median(slack))
    last_slack = last_slack if aimed and np.isfinite(last_slack) else first_slack
    near = PATH_MARGIN * _least(abs(measure.limit), first_slack, max(last_slack, 1e-4 * first_slack))
    if not aimed or REMOTE_MARGIN * first_slack <= near or last_slack > 0.5 * first_slack:
        return _rounded(near)
    reach = [_rounded(_least(np.sqrt(np.mean((starts[:, i] - aim[i]) ** 2)))) for i in aimed]
    remoteness = length([(model.x[i] - aim[i]) * (1.0 / far) for i, far in zip(aimed, reach, strict=True)])
    return _rounded(near) + _rounded(REMOTE_MARGIN * first_slack / math.sqrt(len(aimed))) * remoteness


def _conditional(model: "DeclaredModel", measure: Measure, starts: Array, aim: Array) -> Measure:
    """With its margin and its width, from straight ways that lead from the starts to the aim."""
    ends = np.where(np.isnan(aim), starts, aim)[:64]
    if model.clock is not None:
        ends[:, model.clock] = model.duration or 0.0
    ways = starts[:64] + np.linspace(0.0, 1.0, 65)[:, None, None] * (ends - starts[:64])
    evaluate = hy.cfunc([measure.when, -measure.beyond], model.symbols, opt_level=0, batch_size=1)
    when, slack = np.nan_to_num(evaluate(model.cases(ways.reshape(-1, len(aim)), varied=True))).reshape(2, 65, -1)
    width = CONDITION_WIDTH * _least(np.median(when.max(axis=0)), -np.median(when.min(axis=0)))
    widest = np.median(np.where(when <= 0.0, slack, 0.0).max(axis=0))
    return replace(measure, margin=_rounded(PATH_MARGIN * _least(abs(measure.limit), widest)), width=_rounded(width))
