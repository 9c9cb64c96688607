"""How long a step of RK4 may be along the reference. A close pass is brief, and no usual mode shows it."""

from itertools import accumulate

import heyoka as hy
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.reference.definition import Reference
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.core.symbolic.symbols import substituted

ERROR = 0.02  # in one step, of what guidance has to deal with anyway: a state's tolerance or its spread
LADDER = 2.0 ** np.arange(-3.0, 16.0, 0.5)  # the steps that are tried, in periods
PARTS = 4  # steps from one of the reference's times to the next, for the sensitivities


class _Motion:
    """From every state of the reference at once, one a row, under its own command and with no errors."""

    def __init__(self, model: SymbolicModel, reference: Reference) -> None:
        rates = model.designed(substituted(model.rates, model.w, model.effort))
        slopes, self._commands = hy.diff_tensors(rates, model.x, diff_order=1).jacobian.ravel(), reference.commands
        self._rates, self._slopes = (
            hy.cfunc(list(formulas), [*model.x, *model.u], opt_level=0, batch_size=1) for formulas in (rates, slopes)
        )

    def _rate(self, values: Array) -> Array:
        """Of states, as (rows, states, 1), and of small changes of them in any further columns."""
        arguments, count = np.hstack([values[:, :, 0], self._commands]).T.copy(), values.shape[1]
        rates = self._rates(arguments).T[:, :, None]
        if values.shape[2] == 1:
            return np.asarray(rates)
        return np.concatenate([rates, self._slopes(arguments).T.reshape(-1, count, count) @ values[:, :, 1:]], axis=2)

    def after(self, values: Array, span: float, steps: int) -> Array:
        for _ in range(steps):
            rates = [self._rate(values)]
            for reach in (0.5, 0.5, 1.0):
                rates.append(self._rate(values + reach * span / steps * rates[-1]))
            values = values + span / steps / 6.0 * (rates[0] + 2.0 * (rates[1] + rates[2]) + rates[3])
        return values


def _sizes(model: SymbolicModel, offsets: Array, reference: Reference) -> Array:
    units, spread = np.array([state.unit for state in model.states]), offsets.std(axis=0)
    sizes = np.array([max(model.tolerance(unit), spread[units == unit].max()) for unit in units])
    return np.where(sizes > 1e-9 * np.abs(reference.states).max(axis=0), sizes, np.inf)


def accurate_spans(model: SymbolicModel, reference: Reference) -> Array:
    """For each of the reference's times, the longest step that two of half its length confirm, there and at the end."""
    motion, states, times = _Motion(model, reference), reference.states[:, :, None], reference.times
    offsets = model.starts(np.random.default_rng(0).standard_normal((64, model.start_draws))) - model.start
    unit, spans = np.eye(len(model.x)), np.full(len(times), np.inf)
    with np.errstate(all="ignore"):
        changes = motion.after(np.dstack([states, unit + 0.0 * states]), times[1] - times[0], PARTS)[:-1, :, 1:]
        to_the_end = np.array([*accumulate(changes[::-1], np.matmul, initial=unit)][::-1])
        sizes = np.r_[_sizes(model, offsets, reference), _sizes(model, offsets @ to_the_end[0].T, reference)]
        for span in LADDER[LADDER * model.period < 0.1 * reference.time_of_flight][::-1] * model.period:
            error = motion.after(states, span, 1) - motion.after(states, span, 2)
            ends = times.searchsorted(times + span)
            errors = np.hstack([error, to_the_end[ends.clip(max=len(times) - 1)] @ error])[:, :, 0]
            spans[(np.abs(errors) > ERROR * sizes).any(axis=1) & (ends < len(times))] = span
    return spans * LADDER[0] / LADDER[1]
