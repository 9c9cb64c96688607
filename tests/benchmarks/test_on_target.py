"""A 7-128-128-128-4 softplus network on the four boards, under QEMU. Costs are instructions, not cycles."""

import ctypes
import struct
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from support.boards import changed, installed
from support.c_programs import run
from support.random_networks import random_network, random_states
from support.runs import gcnet
from support.tools import need

from gcnet import export
from gcnet.core import load_mission
from gcnet.core.network.envelope import Envelope
from gcnet.ground.training.envelope import ELLIPSOIDS
from gcnet.onboard.board import shipped_boards
from gcnet.onboard.building import LINK_SOURCES, configuration, cross_compile
from gcnet.onboard.emulator import Emulator
from gcnet.onboard.image import Status, read_header
from gcnet.onboard.link import Kind, Link
from gcnet.onboard.processor import EMULATOR_BOOT_TIME, emulate
from gcnet.sim.controllers.compiled import CompiledNetwork

HERE = Path(__file__).parent
# Every ellipsoid passes a state on all axes but the last, so that the monitor never leaves a loop early.
SLOWEST_ENVELOPE = Envelope(
    np.tile([0.0] * 6 + [9.0], (ELLIPSOIDS, 1)), np.tile(np.diag([0.01] * 6 + [1.0]), (ELLIPSOIDS, 1, 1))
)
NETWORK = replace(random_network(hidden=(128, 128, 128)), envelope=SLOWEST_ENVELOPE)
STATES = random_states(NETWORK, 10_000)


@pytest.fixture(scope="module")
def header(tmp_path_factory):
    return export.to_c(NETWORK, tmp_path_factory.mktemp("net") / "net.h", mission=load_mission("landing"))


@pytest.fixture(scope="module")
def expected(header):
    return CompiledNetwork(header)(STATES)


@pytest.fixture
def report(benchmark, capsys):
    def show(label, **figures):
        benchmark.extra_info.update(figures)
        with capsys.disabled():
            print(f"\n{label}: " + ", ".join(f"{name} {value:,}" for name, value in figures.items()))

    return show


def once(benchmark, function):
    return benchmark.pedantic(function, rounds=1)


def differing(commands, expected):
    return int((np.asarray(commands).view("u4") != expected.view("u4")).any(axis=1).sum())


@pytest.mark.parametrize("level", "0123")
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_bits_on_the_host(benchmark, compiler, level, header, expected, tmp_path):
    need(compiler)
    source = f'#include "{header}"\nint evaluate(const double *s, float *c) {{ return net_eval(s, c); }}\n'
    run(compiler, f"-O{level}", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "net.so", input=source.encode())
    evaluate, commands = ctypes.CDLL(str(tmp_path / "net.so")).evaluate, np.zeros((len(STATES), 4), np.float32)
    once(benchmark, lambda: [evaluate(s.ctypes, c.ctypes) for s, c in zip(STATES, commands, strict=True)])
    assert differing(commands, expected) == 0


@pytest.mark.parametrize("name", shipped_boards())
def test_bits_on_a_board(benchmark, report, name, header, expected):
    with emulate(header, installed(name), timeout=30) as processor:
        answers = once(benchmark, lambda: [processor.evaluate(state) for state in STATES])
    costs, unlike = {answer.cost for answer in answers}, differing([answer.command for answer in answers], expected)
    report(name, inputs=len(answers), differing=unlike, kernel_least=min(costs), kernel_most=max(costs))
    assert unlike == 0
    assert len(costs) == 1


@pytest.mark.parametrize("name", shipped_boards())
def test_worst_step_and_memory(benchmark, report, name, header, tmp_path):
    """States close to the target run all of the cut-off, and software doubles are slowest where digits cancel."""
    board, random = installed(name), np.random.default_rng(0)
    near = NETWORK.origin + random.normal(size=(500, 7)) * 10.0 ** random.uniform(-9, 1, (500, 1))

    def second_step(state):
        """One whose sample confirms the first."""
        processor.start()
        processor.step(state)
        return processor.step(state + 1e-9)

    def bridged_step(state):
        """One that rejects its sample, compares it with the last one rejected, and flies the prediction."""
        second_step(state + np.eye(7)[3])
        return [processor.step(state + offset) for offset in (1e3, 2e3)][1]

    with emulate(header, board, timeout=30) as processor:
        steps = once(benchmark, lambda: [second_step(state) for state in near])
        bridged = [bridged_step(state) for state in near[:100]]
        stack = processor.health().stack_used
    assert {step.status for step in steps} <= {Status.OUTSIDE_ENVELOPE, Status.MISSED}
    assert Status.IMPLAUSIBLE in {step.status for step in bridged}
    assert any(0 < step.burn < 1 for step in steps)

    (tmp_path / "configuration.h").write_text(configuration(read_header(header), board))
    cross_compile(board, [HERE / "on_target_flash.c"], tmp_path / "least.elf")
    text, data = map(int, run(board.build.compiler.replace("gcc", "size"), tmp_path / "least.elf").split()[6:8])
    beyond_weights = text + data - 4 * NETWORK.weight_count
    worst, worst_bridged = (max(step.cost for step in some) for some in (steps, bridged))
    report(name, worst_step=worst, worst_bridged_step=worst_bridged, flash_beyond_weights=beyond_weights, stack=stack)
    assert stack <= 2000 + 400 * (name == "leon3")  # SPARC keeps room for a register window in every frame
    assert beyond_weights <= 20_000 or name != "cortex-m4"


def peer_source(folder):
    """emx-onnx-cgen's C for the layers alone: it is spared the normalisation and the sigmoid that our count has."""
    nodes, weights, value = [], [], "input"
    for i, layer in enumerate(NETWORK.layers):
        weights += [numpy_helper.from_array(layer.weight, f"w{i}"), numpy_helper.from_array(layer.bias, f"b{i}")]
        nodes.append(helper.make_node("Gemm", [value, f"w{i}", f"b{i}"], [value := f"sum{i}"], transB=1))
        if layer.activation == "softplus":
            nodes.append(helper.make_node("Softplus", [value], [value := f"unit{i}"]))
    ends = [[helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, [1, k])] for n, k in (("input", 7), (value, 4))]
    graph = helper.make_graph(nodes, "peer", *ends, weights)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]), folder / "peer.onnx")
    options = ["--model-name", "peer", "--large-weight-threshold", "0", "--large-temp-threshold", "0"]
    run(Path(sys.executable).with_name("emx-onnx-cgen"), "compile", *options, "peer.onnx", "peer.c", cwd=folder)
    return folder / "peer.c"


@pytest.mark.parametrize(("level", "suffix", "floor"), [("-Os", "", 2), ("-O2", "_O2", 1)])
def test_cortex_m4_instructions_beside_emx(benchmark, report, record_ratio, level, suffix, floor, header, tmp_path):
    board, states = installed("cortex-m4"), STATES[:50]
    board = changed(board, "build", flags=[*board.build.flags, level], libraries=["m", "c", "gcc"])
    with emulate(header, board, timeout=30) as processor:
        (ours,) = once(benchmark, lambda: {processor.evaluate(state).cost for state in states})

    hosted = changed(board, "build", flags=[*board.build.flags, "-fhosted"])  # lets GCC treat libm as it usually does
    cross_compile(hosted, [*LINK_SOURCES, HERE / "on_target_peer.c", peer_source(tmp_path)], tmp_path / "peer.elf")
    with closing(Emulator(board, tmp_path / "peer.elf")) as port:
        link = Link(port, timeout=30)
        link.greet(EMULATOR_BOOT_TIME)
        offsets = ((states - NETWORK.origin) * NETWORK.scale).astype("<f4")
        replies = np.array([struct.unpack("<I4f", link.request(Kind.EVALUATE, row.tobytes())) for row in offsets])
    np.testing.assert_allclose(replies[:, 1:], NETWORK.outputs(states), atol=1e-4)
    theirs = np.rint(replies[:, 0] * board.counter.per_tick).astype(int)
    report(f"cortex-m4 {level}", kernel=ours, emx_least=theirs.min(), emx_most=theirs.max())
    record_ratio(f"cortex_m4_instructions_vs_emx{suffix}", theirs.min() / ours, at_least=floor)
    assert ours <= 100_000 or level != "-Os"


def test_a_whole_landing_on_the_cortex_m4(benchmark, capsys):
    installed("cortex-m4")
    result = once(benchmark, lambda: gcnet("hil", "landing", "--board", "cortex-m4"))
    with capsys.disabled():
        print(f"\n{result.stdout}")
    assert "of which 0 differ" in result.stdout
