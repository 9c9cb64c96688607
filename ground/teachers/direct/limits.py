"""A model's limits as smooth and well-scaled constraints."""

from dataclasses import replace

import casadi as ca
import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.symbolic.measures import Measure
from gcnet.core.symbolic.symbols import length
from gcnet.ground.teachers.direct.formulation import ENDS, FLATNESS, Formulation, Limit, Spare, evaluate
from gcnet.ground.teachers.direct.kinks import ROUNDING, as_ball, rounded
from gcnet.ground.teachers.direct.translation import Symbolic

END_RESERVE = 0.5  # of the room of a limit at the end, for a flight with its whole margin
INSIDE = (1.0 - ROUNDING**2) ** 0.5  # the part of a tolerance that is used, as where its norm is rounded
OPENING = 0.03  # in scaled units: this far outside its condition, a limit has widened by about one


def paired(measures: list[Measure]) -> list[Measure]:
    """With the two sides of a value at the end as one miss of their middle."""
    kept: list[Measure] = []
    for each in measures:
        low = kept[-1] if kept else each
        plain = not (each.along or low.along) and each.when is None and low.when is None
        if plain and low.at_least and not each.at_least and low.value == each.value and low.limit < each.limit:
            middle, half = 0.5 * (low.limit + each.limit), 0.5 * (each.limit - low.limit)
            name = each.name.removesuffix("_max")
            kept[-1] = replace(each, name=name, value=length([each.value - middle]), limit=half, margin=half)
        else:
            kept.append(each)
    return kept


class Limits:
    """Adds them to the formulation. `states` and `controls` are rows of its survey."""

    def __init__(self, form: Formulation, states: Array, controls: Array) -> None:
        self.form, self.states, self.controls, self.u = form, states, controls, form.actuators.u
        self._samples = np.hstack([states, controls, np.roll(controls, 1, 0)])
        self._held = ca.vertcat(form.x, self.u, self.u)

    def steepness(self, value: Symbolic) -> float:
        """Its usual slope in scaled units, away from the middle of a limit, where there is none."""
        form, own = self.form, self.form.actuators
        slope = ca.jacobian(value, ca.vertcat(form.x, self.u)) @ ca.diag(np.append(form.unit, own.high - own.low))
        spread = self.states + 0.1 * form.unit * np.random.default_rng(0).normal(size=self.states.shape)
        others = ca.vertcat(form.before, form.gap, form.rounding), np.r_[0 * form.low, form.model.period, 1.0][None]
        slopes = evaluate(ca.norm_fro(slope), [form.x, self.u, others[0]], spread, self.controls, others[1])
        return float(np.quantile(np.nan_to_num(slopes), 0.75)) or 1.0

    def add(self, measure: Measure) -> None:
        form, held, near = self.form, self._held, self._samples[slice(None) if measure.along else ENDS]
        if isinstance(measure.margin, int | float):
            least = usual = float(measure.margin)
        else:
            rooms = evaluate(form.of_commands(measure.margin)(held), [form.x], near[:, : form.x.numel()])
            least, usual = float(np.nanmin(rooms)), float(np.nanmedian(rooms))
        exact = form.of_commands(measure.beyond / least)
        # The command before is that of a period ago, on the line between the two intervals.
        previous = self.u + (form.before[: self.u.numel()] - self.u) * (form.model.period / form.gap)
        arguments = ca.vertcat(form.x, self.u, previous) if measure.along else held
        excess = rounded(exact, arguments, near, form.rounding) * (least / usual)
        steepness, stated = self.steepness(excess), -exact(held) * (least / usual)
        if measure.when is not None:
            when = form.of_commands(measure.when)(held)
            outside = ca.fmax(when, 0.0) / (form.rounding * OPENING * self.steepness(when))
            excess -= steepness * outside**2 / (1.0 + outside)
            stated = ca.if_else(when > 0.0, steepness, stated)
        if measure.along:
            form.path.append(self._along(measure.name, excess, stated, FLATNESS / steepness, least / usual))
            return
        form.arrival[measure.name], miss = stated, ca.fmax(1.0 + excess, 0.0)
        form.misses = ca.vertcat(form.misses, ca.substitute(miss, form.rounding, 1.0))
        if measure.when is None and (ball := as_ball(exact, held)):
            self._within_ball(measure.name, ball[0], min(END_RESERVE * usual / (least * ball[1]), 0.9))
        else:
            form.end.append(Limit(measure.name, -(excess + END_RESERVE * form.margin) / steepness, give=1.0))
            form.centring += miss**2

    def _along(self, name: str, excess: Symbolic, stated: Symbolic, flat: float, last: float) -> Limit:
        form, at_end = self.form, True
        if form.ends_exactly:  # the target may lie close to the limit, or on it
            spare = float(np.nanmax(evaluate(stated, [form.x, self.u], self.states[ENDS], self.controls[ENDS])))
            last, at_end = min(last, 0.5 * max(spare, 0.0)), abs(spare) > 1e-6
        room = last + (1.0 - last) * form.left**2  # smoother than its own formula
        slack = -flat * (excess + form.path_margin * room)
        return Limit(name, slack, at_end=at_end, stated=flat * stated, give=FLATNESS)

    def _within_ball(self, name: str, miss: Symbolic, reserve: float) -> None:
        """The miss equals an unknown in the unit ball. However small the tolerance, its rows are nearly linear."""
        form, count = self.form, miss.numel()
        spare, scales = ca.SX.sym("spare", count), [self.steepness(miss[i]) for i in range(count)]
        used, most = INSIDE * (1.0 - reserve * form.margin), 1.0 if count == 1 else 1.1
        form.spares.append(Spare(spare, ca.if_else(ca.sumsqr(miss) < 1.1, 0.9 * miss, 0.0 * miss), -most, most))
        form.end.append(Limit(name, (miss - used * spare) / ca.DM(scales), exact=True, give=1.0))
        form.end += [Limit("", 1.0 - ca.sumsqr(spare))] * (count > 1)
        form.centring += ca.sumsqr(used * spare)
