"""The shipped `gto-geo` beside a tuned Q-law, on the same flights under the same errors."""

import ctypes
import subprocess
import time
from dataclasses import replace
from functools import partial

import heyoka as hy
import numpy as np
from benchmarks.q_law import TUNED, K, M, N, QLaw, R, formulas
from support.tools import need

from gcnet import export, ground
from gcnet.core import open_run
from gcnet.core.mission.orbits import state_on_orbit
from gcnet.core.symbolic.decomposition import Decomposition
from gcnet.core.system.compiler import load_library
from gcnet.sim.campaigns.campaign import Campaign
from gcnet.sim.campaigns.requirements import all_met, judge
from gcnet.sim.controllers.compiled import HOST_FLAGS, CompiledNetwork
from gcnet.sim.flight.results import Arrivals

FLIGHTS, DAY = 256, 86400.0
IN_C = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}", "exp": "expf({})"}
IN_C |= {"sqrt": "__builtin_sqrtf({})", "pow": "powf({}, {})"}
CORTEX_M4 = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]


def in_c(law):
    """The law in single precision, with its number of operations."""
    state, lines = hy.make_vars(*"xyzuvw"), []

    def written(name, *operands):
        halves = 2 * float(operands[1].strip("(f)")) if name == "pow" else 0.5
        if halves.is_integer():
            factors = [operands[0]] * int(abs(halves) // 2) + [
                written("sqrt", operands[0]) for _ in range(int(halves % 2))
            ]
            lines.append(f"{'1 / ' * (halves < 0)}({' * '.join(factors)})")
        else:
            lines.append(IN_C[name].format(*operands))
        return f"t{len(lines) - 1}"

    command, misses = formulas(state, law.weights, law.lowest)
    functions, inputs = {name: partial(written, name) for name in IN_C}, [f"x{i}" for i in range(6)]
    results = Decomposition([*command, *misses], state).evaluated(functions, inputs, lambda x: f"({x!r}f)")
    body = [f"const float x{i} = state[{i}] * {scale!r};" for i, scale in enumerate(law.orbit.scale.tolist())]
    body += [f"const float t{i} = {line};" for i, line in enumerate(lines)]
    body += [f"out[{i}] = {result};" for i, result in enumerate(results)]
    loop = "void law(int count, const double *state, float *out) { for (; count--; state += 8, out += 7) {"
    return "\n".join(["#include <math.h>", loop, *body, "} }"]), len(lines)


def test_the_law_steers_as_pyqlaws_does():
    import pyqlaw

    law, random = QLaw(open_run("gto-geo").mission), np.random.default_rng(0)
    theirs = pyqlaw.symbolic_qlaw_mee_with_a()[0]
    weights = [1.0, TUNED.shape, TUNED.shape, TUNED.plane, TUNED.plane]
    law.start(1)
    # pyqlaw takes the longitude of periapsis from an arctangent, which is right within a quarter turn of the x axis.
    for a, e, i, node, argument, anomaly in random.uniform(
        [0.58, 0.01, 0.01, -0.7, -0.7, 0], [1.3, 0.73, 0.5, 0.7, 0.7, 6.3], (50, 6)
    ):
        state = state_on_orbit(1.0, a, e, (node, i, argument), anomaly)
        shape, plane = e * np.exp(1j * (node + argument)), np.tan(i / 2) * np.exp(1j * node)
        elements = [a, shape.real, shape.imag, plane.real, plane.imag, node + argument + anomaly]
        slope = np.array(
            theirs(1.0, 1.0, elements, [1.0, 0, 0, 0, 0], law.lowest, M, N, R, 0.01, K, TUNED.periapsis, weights)[0]
        )
        up, normal = (axis / np.linalg.norm(axis) for axis in (state[:3], np.cross(state[:3], state[3:])))
        ours = law.command((state / law.orbit.scale)[:, None]).values[:3, 0]
        np.testing.assert_allclose([up, np.cross(normal, up), normal] @ ours, -slope / np.linalg.norm(slope), atol=1e-9)


def test_on_board_cost(benchmark, record_ratio, tmp_path):
    need(CORTEX_M4[0])
    run = open_run("gto-geo")
    (source, operations), states = in_c(law := QLaw(run.mission)), np.tile(run.reference().states, (40, 1))
    out, network = (
        np.zeros((len(states), 7), np.float32),
        CompiledNetwork(export.to_c(run.network(), tmp_path / "net.h")),
    )
    function = load_library(source, (*HOST_FLAGS, "-fno-math-errno", "-Wl,--no-as-needed,-lm")).law
    calls = {
        "q_law": partial(function, len(states), *(ctypes.c_void_p(each.ctypes.data) for each in (states, out))),
        "gcnet": partial(network, states),
    }
    seconds = {}
    for name, call in calls.items():
        call()
        began = time.process_time()
        call()
        seconds[name] = (time.process_time() - began) / len(states)
    law.start(len(states))
    assert np.median(np.abs(law.command(states.T).values.T - out[:, :4])) < 1e-5
    (tmp_path / "q_law.c").write_text(source)
    (tmp_path / "gcnet.c").write_text('#include "net.h"\nint law(const double *x, float *u) { return net_eval(x, u); }')
    for name in calls:
        link = ["-fno-math-errno", "-nostartfiles", "-Wl,-e,law,--gc-sections", f"{name}.c", "-lm", "-o", "law.elf"]
        subprocess.run([*CORTEX_M4, *link], cwd=tmp_path, check=True)
        flash = int(subprocess.check_output(["arm-none-eabi-size", "law.elf"], cwd=tmp_path).split()[6])
        benchmark.extra_info[name] = {"nanoseconds": 1e9 * seconds[name], "cortex_m4_flash_bytes": flash}
    print(benchmark.extra_info, operations, "operations in the Q-law")
    benchmark.pedantic(calls["gcnet"], rounds=1)
    record_ratio("orbit_step_over_q_law", seconds["gcnet"] / seconds["q_law"], at_most=30)


def flown_by(batch):
    flown = Arrivals.joined([block.fly() for block in batch.blocks()])
    days, failures = flown.times / DAY, int((~all_met(judge(flown))).sum())
    return {"failures": failures, "days": days.mean(), "longest": days.max(), "propellant_kg": flown.propellant.mean()}


def test_the_network_beside_the_q_law(benchmark, record_ratio, tmp_path):
    run = open_run("gto-geo")
    header, reference = export.to_c(run.network(), tmp_path / "spiral.h", mission=run.mission), run.reference()
    batch = Campaign(reference, header, 0, ground.optimum_of(reference), 1).flights(np.arange(FLIGHTS))
    ours, law = benchmark.pedantic(flown_by, (batch,), rounds=1), flown_by(replace(batch, controller=QLaw(run.mission)))
    for name, figures in {"gcnet": ours, "q_law": law}.items():
        benchmark.extra_info[name] = figures
        print(name, {key: float(f"{value:.4g}") for key, value in figures.items()})
        assert not figures["failures"], name  # a peer that fails is not fairly tuned
    record_ratio("time_over_q_law", ours["days"] / law["days"], at_most=0.97)
    record_ratio("propellant_over_q_law", ours["propellant_kg"] / law["propellant_kg"], at_most=0.97)
