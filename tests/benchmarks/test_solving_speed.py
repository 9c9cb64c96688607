"""Time to solution from a cold start, and neighbouring starts beside scipy's root finder."""

import json
import subprocess
import sys
from functools import partial

import heyoka as hy
import numpy as np
import pytest
from scipy.optimize import root
from support.solver_missions import dionysus, shipped_reference
from support.timing import least_cpu_seconds

from gcnet.core.mission.file import load_mission
from gcnet.core.mission.two_body import problem_of
from gcnet.ground.teachers.indirect.neighbours import solve_from
from gcnet.ground.teachers.indirect.pontryagin import canonical_of
from gcnet.ground.teachers.indirect.shooting import FINE

STARTS = 128
COLD_SOLVE = """
import json, sys, time, heyoka
from gcnet.core.mission.schema import Mission
from gcnet.ground.teachers.indirect.solving import solve
if hasattr(heyoka.llvm_state, "set_diskcache_enabled"):
    heyoka.llvm_state.set_diskcache_enabled(False)
mission, began = Mission.model_validate(json.load(sys.stdin)), time.process_time()
mass = solve(mission).final_mass
print(json.dumps({"cpu_s": time.process_time() - began, "final_mass": mass}))
"""
CASES = {
    "transfer": (load_mission("transfer"), None),
    "landing": (load_mission("landing"), 578.21),
    "earth-mars": (load_mission("earth-mars"), 603.94),
    "earth-venus": (load_mission("earth-venus"), 1290.57),
    "earth-dionysus": (dionysus(), 2718.33),
}


@pytest.mark.parametrize("name", CASES)
def test_time_to_solution(name, benchmark):
    mission, mass = CASES[name]
    options = {"input": json.dumps(mission.model_dump()), "capture_output": True, "text": True, "check": True}
    done = benchmark.pedantic(subprocess.run, ([sys.executable, "-c", COLD_SOLVE],), options, rounds=1)
    result = json.loads(done.stdout)
    assert result["final_mass"] == pytest.approx(mass, abs=0.02)
    benchmark.extra_info.update(result)
    print(name, result)


class ScalarShooting:
    """A free-time problem as a user would hand it to SciPy: the unknowns are the costate and the time of flight."""

    def __init__(self, reference):
        self.problem, self.smoothing = problem_of(reference.mission), reference.smoothing
        self.canonical, self.n = canonical_of(self.problem), self.problem.states
        system, variables = self.canonical.system, self.canonical.variables
        sensitive = hy.var_ode_sys(system, variables[self.n :])
        self.plain = hy.taylor_adaptive(system, reference.departure, tol=FINE.flight, compact_mode=True)
        self.varied = hy.taylor_adaptive(sensitive, reference.departure, tol=FINE.sensitivity, compact_mode=True)
        self.plain.pars[:] = self.varied.pars[:] = self.canonical.parameters(self.smoothing)[: len(self.plain.pars)]
        self.rates = hy.cfunc([rate for _, rate in system], variables)
        self.identity = self.varied.state[2 * self.n :].copy()

    def _propagate(self, integrator, unknowns, *state):
        integrator.time, integrator.state[:] = 0.0, np.concatenate(state)
        integrator.propagate_until(unknowns[-1], max_steps=3000)
        return integrator.state

    def conditions(self, unknowns, start):
        costate = unknowns[:-1]
        end = self._propagate(self.plain, unknowns, start, costate)
        last = self.canonical.hamiltonian(end, self.smoothing) if self.problem.throttled else costate @ costate - 1
        return [*(end[:6] - self.problem.target), *end[13:], last]

    def jacobian(self, unknowns, start):
        n, costate = self.n, unknowns[:-1]
        end = self._propagate(self.varied, unknowns, start, costate, self.identity)
        rates = self.rates(end[: 2 * n], pars=self.plain.pars)
        slopes = np.column_stack([end[2 * n :].reshape(2 * n, n), rates])
        by_hamilton = np.append(-rates[n:], rates[:n]) @ slopes
        return np.vstack([slopes[:6], slopes[13:], by_hamilton if self.problem.throttled else [*(2 * costate), 0.0]])


@pytest.mark.parametrize(("name", "floor"), [("transfer", 2), ("landing", 2)])
def test_neighbours_beside_scipy(name, floor, benchmark, record_ratio, monkeypatch):
    """SciPy counts at the faster of an exact Jacobian and its own differences, by the time for each start solved."""
    monkeypatch.setenv("GCNET_WORKERS", "1")
    reference = shipped_reference(name)
    peer = ScalarShooting(reference)
    problem, n = peer.problem, peer.n
    states = reference.states[0] + np.random.default_rng(0).normal(size=(STARTS, n)) * problem.spread
    guess = np.append(reference.departure[n:], reference.time_of_flight / problem.time)
    found = benchmark.pedantic(solve_from, (reference, states), rounds=1)  # also compiles
    assert found.solved.all()
    converged = {}

    def with_scipy(jacobian):
        roots = [
            root(peer.conditions, guess, (start,), jac=jacobian, tol=1e-11) for start in states / problem.state_unit
        ]
        solved = np.array([np.abs(result.fun).max() < 1e-9 for result in roots])
        np.testing.assert_allclose(found.duration[solved], np.array([r.x[n] for r in roots])[solved], rtol=1e-8)
        converged[jacobian] = int(solved.sum())

    rivals = partial(solve_from, reference, states), partial(with_scipy, peer.jacobian), partial(with_scipy, None)
    times = least_cpu_seconds(*rivals, rounds=1)
    ours, exact, differenced = 1e3 * times / [STARTS, *converged.values()]
    assert converged[peer.jacobian] >= 0.9 * converged[None] > 0  # a wrong Jacobian would cost SciPy its roots
    print(f"\n{name}, ms a start: {ours:.2f}; SciPy {exact:.2f} with a Jacobian, {differenced:.2f} without")
    print(f"SciPy solved {list(converged.values())} of {STARTS}")
    record_ratio(f"neighbours_{name}_speedup_over_scipy", min(exact, differenced) / ours, at_least=floor)
