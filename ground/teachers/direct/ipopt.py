"""IPOPT on a sum of small parts, each repeated many times.

The derivatives are worked out for one repeat and summed over all, so that setting up takes no longer for more of them.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from gcnet.core.arrays import Array, Integers
from gcnet.ground.teachers.direct.translation import Symbolic

ROW_WORK = 400  # the operations that take as long as IPOPT's linear algebra for one row in one iteration
PATIENCE = 50  # iterations in which the worst violation must halve, unless it is already `NEAR`
NEAR, FEASIBLE = 1e-2, 1e-7
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it would read ipopt.opt in the working folder
    "tol": 1e-6,
    "acceptable_tol": 1e-3,  # at a corner that is left in the dynamics, the slopes never balance
    "acceptable_iter": 10,
    "acceptable_constr_viol_tol": FEASIBLE,
    "acceptable_compl_inf_tol": 1e-5,
    "acceptable_obj_change_tol": 1e-7,
    "max_hessian_perturbation": 1e10,  # beyond it, steps are useless and each takes a hundred times as long
    "max_resto_iter": 25,  # where there is no flight, IPOPT would go on looking for one for long
    "mumps_pivot_order": 0,
}


class Start(Enum):
    """How near the guess is: anywhere, almost a solution, or the solution of almost this program with its duals.

    From anywhere, the barrier may adapt, which is quicker, or fall steadily. Each succeeds where the other does not.
    """

    COLD, STEADY, WARM, HOT = range(4)


PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
STARTS: dict[Start, dict[str, Any]] = {
    Start.COLD: {"mu_strategy": "adaptive"},
    Start.STEADY: {},
    Start.WARM: {"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4, "bound_mult_init_method": "mu-based"},
    Start.HOT: {"mu_init": 1e-6, "constr_viol_tol": 1e-10, "warm_start_init_point": "yes"}
    | {f"warm_start_{name}": 1e-8 for name in PUSHES},
}


class Part:
    """A term of the objective and some constraints, of its own `unknowns` and `constants`."""

    def __init__(self, unknowns: Symbolic, constants: Symbolic, objective: Symbolic, rows: Symbolic) -> None:
        weight, duals, limits = ca.SX.sym("weight"), ca.SX.sym("duals", rows.numel()), ca.densify(rows)
        jacobian, hessian = (
            ca.jacobian(rows, unknowns),
            ca.hessian(weight * objective + ca.dot(duals, rows), unknowns)[0],
        )
        hessian = ca.triu(hessian)

        def function(*outputs: Symbolic, more: Sequence[Symbolic] = ()) -> ca.Function:
            return ca.Function("part", [unknowns, constants, *more], list(outputs), {"cse": True})

        self.objective, self.rows = function(objective), function(limits)
        self.gradient = function(ca.densify(ca.gradient(objective, unknowns)))
        self.jacobian, self.hessian = function(limits, jacobian.nz[:]), function(hessian.nz[:], more=[weight, duals])
        self.cells = [np.array(each.sparsity().get_triplet(), int).reshape(2, -1) for each in (jacobian, hessian)]
        functions = self.objective, self.rows, self.gradient, self.jacobian, self.hessian
        self.operations: int = sum(each.n_instructions() for each in functions)


class Result(NamedTuple):
    values: Array
    rows: Array
    duals: tuple[Array, Array]
    converged: bool
    unfinished: bool  # it was still getting somewhere when it was stopped
    violation: float


class _Watch(ca.Callback):
    """IPOPT shows it the rows after each iteration, and asks whether to stop."""

    stops: Callable[[Array], bool]

    def __init__(self, rows: int) -> None:
        super().__init__()
        self._rows, self._place = rows, ca.nlpsol_out().index("g")
        self.construct("watch")

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, place: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._rows) if place == self._place else ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, given: Sequence[memoryview], answer: Sequence[memoryview]) -> int:
        np.frombuffer(answer[0])[0] = self.stops(np.frombuffer(given[self._place]))
        return 0


class Program:
    """Each part is repeated for each row of its places, which say where its unknowns are among all."""

    def __init__(self, parts: Sequence[tuple[Part, Integers]], start: Start) -> None:
        size = 1 + max(int(places.max()) for _, places in parts)
        heights = [part.rows.nnz_out(0) * len(places) for part, places in parts]
        widths = [part.rows.nnz_in(1) * len(places) for part, places in parts]
        z, p, sigma = ca.MX.sym("z", size), ca.MX.sym("p", sum(widths)), ca.MX.sym("sigma")
        multipliers = ca.MX.sym("multipliers", sum(heights))
        shares = (
            ca.vertsplit(every, np.cumsum([0, *each]).tolist()) for every, each in ((p, widths), (multipliers, heights))
        )
        objective, gradient, hessian, rows, values, jacobians = 0.0, 0.0, 0.0, [], [], []
        for (part, places), constants, duals in zip(parts, *shares, strict=True):
            repeats, height = len(places), part.rows.nnz_out(0)
            given = [ca.reshape(each, -1, repeats) for each in (z[places.ravel().tolist()], constants)]
            objective += ca.sum1(_repeated(part.objective, given)[0])
            rows += _repeated(part.rows, given)
            gradient += _summed(_repeated(part.gradient, given)[0], places.ravel(), 0 * places.ravel(), (size, 1))

            (value, entries), (row, column) = _repeated(part.jacobian, given), part.cells[0]
            row = (row + height * np.arange(repeats)[:, None]).ravel()
            values.append(value)
            jacobians.append(_summed(entries, row, places[:, column].ravel(), (height * repeats, size)))

            [entries] = _repeated(part.hessian, [*given, sigma, ca.reshape(duals, -1, repeats)])
            row, column = (places[:, index].ravel() for index in part.cells[1])
            # Two unknowns of a part may be the same one, whose diagonal then gets both mirror entries.
            twice = 1.0 + ((row == column) & np.tile(np.not_equal(*part.cells[1]), repeats))
            hessian += _summed(entries, np.minimum(row, column), np.maximum(row, column), (size, size), twice)
        self._watch = _Watch(sum(heights))
        options = {
            "grad_f": ca.Function("grad_f", [z, p], [objective, ca.densify(gradient)]),
            "jac_g": ca.Function("jac_g", [z, p], [ca.vertcat(*values), ca.vertcat(*jacobians)]),
            "hess_lag": ca.Function("hess_lag", [z, p, sigma, multipliers], [ca.triu(hessian)]),
            "ipopt": IPOPT | STARTS[start],
            "iteration_callback": self._watch,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        self._solver = ca.nlpsol("direct", "ipopt", {"x": z, "p": p, "f": objective, "g": ca.vertcat(*rows)}, options)
        self.operations = sum(part.operations * len(at) for part, at in parts) + ROW_WORK * (size + sum(heights))

    def solve(self, given: dict[str, Array], iterations: int, spend: Callable[[int], bool]) -> Result:
        """`given` has CasADi's arguments. `spend` is told the work of each iteration, and says whether to go on."""
        violations, unfinished, raised = list[float](), False, list[BaseException]()

        def violation(rows: Array) -> float:
            return float(np.maximum(given["lbg"] - rows, rows - given["ubg"]).max(initial=0.0))

        def stops(rows: Array) -> bool:
            nonlocal unfinished
            violations.append(violation(rows))
            recent, earlier = violations[-PATIENCE:], violations[1:-PATIENCE]
            stalled = bool(earlier) and min(recent) > max(0.5 * min(earlier), NEAR)
            try:
                unfinished = not spend(self.operations) or len(violations) > iterations
            except BaseException as error:  # CasADi would print it and go on
                raised.append(error)
            return stalled or unfinished or bool(raised)

        self._watch.stops = stops
        found = {name: value.full().ravel() for name, value in self._solver(**given).items()}
        if raised:
            raise raised[0]
        converged, duals = bool(self._solver.stats()["success"]), (found["lam_x"], found["lam_g"])
        return Result(found["x"], found["g"], duals, converged, unfinished and not converged, violation(found["g"]))


def _repeated(function: ca.Function, given: list[ca.MX]) -> list[ca.MX]:
    """The outputs for each column of what is given, one after another."""
    return [ca.vec(column) for column in function.map(given[0].size2()).call(given)]


def _summed(entries: ca.MX, rows: Array, columns: Array, shape: tuple[int, int], times: Array | float = 1.0) -> ca.MX:
    """The sparse matrix in which each entry is added at its row and column."""
    if not len(rows):
        return ca.MX(*shape)
    cells, cell_of = np.unique(columns * shape[0] + rows, return_inverse=True)
    adding = ca.DM(sparse.csc_matrix((times * np.ones(len(rows)), (cell_of, np.arange(len(rows))))))
    pattern = ca.Sparsity.triplet(*shape, (cells % shape[0]).tolist(), (cells // shape[0]).tolist())
    return ca.MX(pattern, ca.mtimes(adding, entries))
