"""Multiple shooting: a formulation as one sparse nonlinear program, which IPOPT solves.

The unknowns are the time of flight, the margin, and the state and the controls of each interval. Controls are held
over an interval, and RK4 crosses it. The derivatives are worked out for one interval and summed over all of them, so
that setting up takes no longer for a finer mesh.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from gcnet.core.arrays import Array
from gcnet.ground.teachers.direct.formulation import Flight, Formulation, Limit
from gcnet.ground.teachers.direct.interrupts import interruptible
from gcnet.ground.teachers.direct.replay import rk4_step
from gcnet.ground.teachers.direct.translation import Symbolic

OBJECTIVE_SCALE = 30.0  # of a usual cost, beside IPOPT's first barrier parameter
MARGIN_WORTH = 1.0  # the whole margin is kept unless it costs more than this many usual costs
SHORTEST, LONGEST = 0.01, 6.0  # times the guess's time of flight
TIGHT = 1e-3  # the mean looseness of slacks up to which a solution is a flight
TIGHTENINGS = (0.3, 3.0, 30.0)
ROW_WORK = 400  # the operations that take as long as IPOPT's linear algebra for one row in one iteration
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it would read ipopt.opt in the working folder
    "tol": 1e-6,
    "max_hessian_perturbation": 1e10,  # beyond it, steps are useless and each takes a hundred times as long
    "max_resto_iter": 25,  # where there is no flight, IPOPT would go on looking for one for long
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}

WARM = {"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4, "bound_mult_init_method": "mu-based"}


class Ease(NamedTuple):
    """What a flight to be cloned pays beside its cost, in usual costs: a `rate` along it, and a sum at its `end`."""

    rate: Symbolic
    end: Symbolic


@dataclass(frozen=True)
class Terms:
    """What may change from one solution to the next. Weights are in usual costs."""

    usual_cost: float
    duration: float | None = None  # if it is fixed
    longest: float | None = None  # instead of the formulation's
    tightening: float = 0.0  # the weight on slacks that are not tight
    smoothing: float = 0.0  # the weight on changes of the controls
    centring: float = 0.0  # the weight on the squares of the misses
    strength: float = 1.0  # widens the controls' bounds
    launch: bool = False
    waived: Collection[str] = field(default_factory=tuple)


class _Part(NamedTuple):
    """A term of the objective and some constraints, repeated for each row of `places` and of `constants`."""

    unknowns: Symbolic
    constant: Symbolic
    objective: Symbolic
    rows: Symbolic
    places: Array
    constants: Array


class Transcription:
    """With an `ease`, the flight keeps as much of its margin as it can. Without one, it is the optimum.

    A `warm` one expects guesses that are almost solutions, and stays close to them. `drift` is the error that
    integration should gather over a flight at most, as a fraction of each state's scale.
    """

    def __init__(
        self,
        form: Formulation,
        shares: Array,
        *,
        substeps: int = 1,
        iterations: int = 300,
        warm: bool = False,
        ease: Ease | None = None,
        drift: float = 1e-4,
    ) -> None:
        self.form, self.shares, self.substeps, self.eased = form, shares, substeps, ease is not None
        self.drift, self._ease, self._iterations, self._original = drift, ease, iterations, self
        self._remade = lru_cache(maxsize=4)(self._remake)
        self.step = rk4_step(form, substeps)
        n, m, count = form.x.numel(), form.v.numel(), len(shares) - 1
        self._states = 2 + np.arange((count + 1) * n).reshape(-1, n)
        self._controls = self._states.max() + 1 + np.arange(count * m).reshape(-1, m)
        self._weights = ca.SX.sym("weights", 4)
        self._looseness = ca.Function("looseness", [form.x, form.v], [form.looseness])

        self._path = [*form.path, *form.reserves * self.eased]
        path = [Limit("", ca.SX.zeros(n), exact=True), *self._path]
        rows = [*((limit, k == count - 1) for k in range(count) for limit in path), *((one, False) for one in form.end)]
        sizes = [limit.slack.numel() for limit, _ in rows]
        self._names = np.repeat([limit.name for limit, _ in rows], sizes)
        self._lower = np.repeat([-np.inf if last and not limit.at_end else 0.0 for limit, last in rows], sizes)
        self._upper = np.repeat([0.0 if limit.exact else np.inf for limit, _ in rows], sizes)
        firsts = np.cumsum([0, *sizes])[: count * len(path)]
        self._path_rows = firsts.reshape(count, -1)[:, 1 : 1 + len(form.path)]
        self.work = 0  # so far, in arithmetic operations: a measure of time that is the same on every machine
        ease = ease or Ease(0.0, 0.0)
        options = IPOPT | (WARM if warm else {}) | {"max_iter": iterations}
        parts = [self._intervals(ease.rate), self._ends(ease.end)]
        self._solver, self.operations = _solver(parts, self._weights, int(self._controls.max()) + 1, options)

    def like(self, shares: Array, *, substeps: int, warm: bool) -> "Transcription":
        """The same program with other nodes and steps. Its work counts as this one's."""
        return self._original._remade(tuple(shares.round(12)), substeps, warm)

    def _remake(self, shares: tuple[float, ...], substeps: int, warm: bool) -> "Transcription":
        kept: dict[str, Any] = {"iterations": self._iterations, "ease": self._ease, "drift": self.drift}
        other = Transcription(self.form, np.array(shares), substeps=substeps, warm=warm, **kept)
        other._original = self
        return other

    def _in_si(self, expressions: Symbolic, **values: Symbolic) -> Symbolic:
        """With the formulation's symbols of these names replaced."""
        symbols = ca.vertcat(*(getattr(self.form, name) for name in values))
        return ca.substitute(ca.SX(expressions), symbols, ca.vertcat(*values.values()))

    def _intervals(self, ease: Symbolic) -> _Part:
        form, widths = self.form, np.diff(self.shares)
        time, margin, width, gap, left = (ca.SX.sym(name) for name in ("time", "margin", "width", "gap", "left"))
        first, state, after = (ca.SX.sym(name, form.x.numel()) for name in ("first", "state", "after"))
        before, control = (ca.SX.sym(name, form.v.numel()) for name in ("before", "control"))
        opens = ca.SX.sym("opens")  # 1 in the first interval
        duration, (per_cost, tightening, smoothing, _) = time * form.time_unit, ca.vertsplit(self._weights)
        reached, cost = self.step(state * form.unit + form.origin, control * form.reach, width * duration)
        values = {
            "x": after * form.unit + form.origin,
            "first": first * form.unit + form.origin,
            "v": control * form.reach,
            "before": before * form.reach + opens * self._in_si(form.actuators.from_rest(), v=control * form.reach),
            "gap": gap * duration,
            "left": left,
            "margin": margin if self.eased else 0.0,
        }
        rows = self._in_si(ca.vertcat(*(limit.slack for limit in self._path)), **values)
        running = self._in_si(ease, **values) * time + tightening * self._in_si(form.looseness, **values)
        objective = per_cost * cost + width * running + smoothing * ca.sumsqr(control - before) / gap

        count, states, controls = len(widths), self._states, self._controls
        earlier = np.maximum(np.arange(count) - 1, 0)
        shared = np.tile([0, 1, *states[0]], (count, 1))
        return _Part(
            ca.vertcat(time, margin, first, state, after, before, control),
            ca.vertcat(width, gap, left, opens),
            objective,
            ca.vertcat(after - (reached - form.origin) / form.unit, rows),
            np.hstack([shared, states[:-1], states[1:], controls[earlier], controls]),
            np.column_stack([widths, 0.5 * (widths + widths[earlier]), 1.0 - self.shares[1:], np.arange(count) == 0]),
        )

    def _ends(self, ease: Symbolic) -> _Part:
        form, margin = self.form, ca.SX.sym("margin")
        first, last = (ca.SX.sym(name, form.x.numel()) for name in ("first", "last"))
        control = ca.SX.sym("control", form.v.numel())
        values = {
            "x": last * form.unit + form.origin,
            "first": first * form.unit + form.origin,
            "v": control * form.reach,
            "margin": margin if self.eased else 0.0,
        }
        return _Part(
            ca.vertcat(margin, first, last, control),
            ca.SX.sym("unused"),
            self._in_si(ease + self._weights[3] * ca.sumsqr(form.misses), **values) - MARGIN_WORTH * margin,
            self._in_si(ca.vertcat(*(limit.slack for limit in form.end)), **values),
            np.array([[1, *self._states[0], *self._states[-1], *self._controls[-1]]]),
            np.zeros((1, 1)),
        )

    @interruptible()
    def solve(self, guess: Flight, terms: Terms, floors: Array | float = 0.0) -> Flight | None:
        """A solution at the nodes, from the guess's first state, or None if IPOPT does not converge.

        `floors` are the least `slacks` that it may have.
        """
        form, states, controls = self.form, self._states, self._controls
        values, low, high = np.zeros((3, controls.max() + 1))
        values[:2] = guess.duration / form.time_unit, 0.5 * self.eased
        values[states], values[controls] = (guess.states - form.origin) / form.unit, guess.controls / form.reach
        low[0], high[1] = SHORTEST * values[0], self.eased
        high[0] = min(LONGEST * values[0], (terms.longest or form.longest) / form.time_unit)
        if terms.duration:
            low[0] = high[0] = terms.duration / form.time_unit
        low[states], high[states] = -np.inf, np.inf
        fixed = states[0][~form.launched] if terms.launch and form.launched is not None else states[0]
        low[fixed] = high[fixed] = values[fixed]
        low[controls], high[controls] = (bound / form.reach for bound in form.widened(terms.strength))
        waived = np.isin(self._names, [*terms.waived, *["launch"] * (not terms.launch)])
        weights = [1.0 / terms.usual_cost, terms.tightening, terms.smoothing, terms.centring]
        lower = np.where(waived, -np.inf, self._lower)
        lower[self._path_rows] += floors
        found = self._solver(x0=values, p=weights, lbx=low, ubx=high, lbg=lower, ubg=self._upper)
        each = self.operations + ROW_WORK * (len(values) + len(lower))
        self._original.work += self._solver.stats()["iter_count"] * each
        if not self._solver.stats()["success"]:
            return None
        values = np.array(found["x"]).ravel()
        times, path = values[0] * form.time_unit * self.shares, form.origin + form.unit * values[states]
        path[0, fixed - states[0, 0]] = guess.states[0, fixed - states[0, 0]]
        held = form.reach * values[controls]
        cost = float(self.step(path[:-1].T, held.T, np.diff(times)[None])[1].full().sum())
        slacks = found["g"].full().ravel()[self._path_rows]
        return Flight(times, path, held, cost, float(values[1]), terms.tightening, self.substeps, slacks)

    def solve_tightly(self, guess: Flight, terms: Terms, floors: Array | float = 0.0) -> Flight | None:
        """One whose slack controls are tight. Where they are not, a growing price on their looseness makes them so."""
        flight = self.solve(guess, terms, floors)
        for weight in (weight for weight in TIGHTENINGS if weight > terms.tightening):
            if flight is None or self.looseness(flight) < TIGHT:
                return flight
            flight = self.solve(self.form.tightened(flight), replace(terms, tightening=weight), floors) or flight
        return flight if flight and self.looseness(flight) < TIGHT else None

    def looseness(self, flight: Flight) -> float:
        """The mean over time of the formulation's."""
        loose = np.array(self._looseness(flight.states[1:].T, flight.controls.T)).ravel()
        return float(loose @ np.diff(self.shares))


def _solver(parts: Sequence[_Part], weights: Symbolic, size: int, ipopt: dict[str, Any]) -> tuple[ca.Function, int]:
    """IPOPT on the sum of the parts, and the number of operations that their derivatives take in one iteration."""
    z, p, sigma = ca.MX.sym("z", size), ca.MX.sym("p", weights.numel()), ca.MX.sym("sigma")
    counts = [part.rows.numel() * len(part.places) for part in parts]
    multipliers = ca.MX.sym("multipliers", sum(counts))
    objective, gradient, hessian, rows, values, jacobians, operations = 0.0, 0.0, 0.0, [], [], [], 0

    def repeated(given: list[tuple[Symbolic, Symbolic]], *outputs: Symbolic) -> list[ca.MX]:
        """The outputs for each column of what is given for their symbols, one after another."""
        nonlocal operations
        symbols, arguments = map(list, zip(*given, strict=True))
        function, repeats = ca.Function("part", symbols, list(outputs), {"cse": True}), given[0][1].size2()
        operations += function.n_instructions() * repeats
        return [ca.vec(column) for column in function.map(repeats).call(arguments)]

    for part, own in zip(parts, ca.vertsplit(multipliers, np.cumsum([0, *counts]).tolist()), strict=True):
        repeats, places, height = len(part.places), part.places.astype(int), part.rows.numel()
        cost, weight, duals = OBJECTIVE_SCALE * part.objective, ca.SX.sym("weight"), ca.SX.sym("duals", height)
        limits, jacobian = ca.densify(part.rows), ca.jacobian(part.rows, part.unknowns)
        curvature = ca.hessian(weight * cost + ca.dot(duals, part.rows), part.unknowns)[0]
        unknowns = ca.reshape(z[places.ravel().tolist()], -1, repeats)
        given = [(part.unknowns, unknowns), (part.constant, part.constants.T), (weights, p)]

        objective += ca.sum1(repeated(given, cost)[0])
        rows += repeated(given, limits)
        [slopes] = repeated(given, ca.densify(ca.gradient(cost, part.unknowns)))
        gradient += _summed(slopes, places.ravel(), 0 * places.ravel(), (size, 1))

        value, entries = repeated(given, limits, jacobian.nz[:])
        row, column = np.array(jacobian.sparsity().get_triplet(), int)
        row = (row + height * np.arange(repeats)[:, None]).ravel()
        values.append(value)
        jacobians.append(_summed(entries, row, places[:, column].ravel(), (height * repeats, size)))

        [entries] = repeated([*given, (weight, sigma), (duals, ca.reshape(own, -1, repeats))], curvature.nz[:])
        row, column = (places[:, index].ravel() for index in curvature.sparsity().get_triplet())
        hessian += ca.triu(_summed(entries, row, column, (size, size)))
    options = {
        "grad_f": ca.Function("grad_f", [z, p], [objective, ca.densify(gradient)]),
        "jac_g": ca.Function("jac_g", [z, p], [ca.vertcat(*values), ca.vertcat(*jacobians)]),
        "hess_lag": ca.Function("hess_lag", [z, p, sigma, multipliers], [ca.triu(hessian)]),
        "ipopt": ipopt,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    return ca.nlpsol("direct", "ipopt", {"x": z, "p": p, "f": objective, "g": ca.vertcat(*rows)}, options), operations


def _summed(entries: ca.MX, rows: Array, columns: Array, shape: tuple[int, int]) -> ca.MX:
    """The sparse matrix in which each entry is added at its row and column."""
    if not len(rows):
        return ca.MX(*shape)
    cells, cell_of = np.unique(columns * shape[0] + rows, return_inverse=True)
    adding = ca.DM(sparse.csc_matrix((np.ones(len(rows)), (cell_of, np.arange(len(rows))))))
    pattern = ca.Sparsity.triplet(*shape, (cells % shape[0]).tolist(), (cells // shape[0]).tolist())
    return ca.MX(pattern, ca.mtimes(adding, entries))
