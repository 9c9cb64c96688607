"""What a flight-software review asks of the C: warnings, analysers, sanitisers, linkage and memory."""

import platform
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.c_programs import WARNINGS, run
from support.random_networks import random_network
from support.tools import need

from gcnet import export
from gcnet.core import load_mission
from gcnet.core.network.envelope import Envelope
from gcnet.ground.training.envelope import ELLIPSOIDS
from gcnet.onboard.image import FLIGHT

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"
CORTEX_M4 = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]


def deliver(folder, kinds=None, **options):
    network = random_network(**options)
    if kinds:
        layers = (replace(layer, activation=kind) for layer, kind in zip(network.layers, kinds, strict=True))
        network = replace(network, layers=tuple(layers))
    envelope = Envelope(np.zeros((ELLIPSOIDS, 7)), np.tile(np.eye(7), (ELLIPSOIDS, 1, 1)))
    for source in HERE.glob("*.c"):
        shutil.copy(source, folder)
    return network, export.deliver(replace(network, envelope=envelope), load_mission("landing"), folder, name="net")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    kinds = ["softplus", "tanh", "sine", "relu", "sigmoid", "linear"]
    return deliver(tmp_path_factory.mktemp("small"), kinds, hidden=(21, 5, 4, 9, 3), zoom=0.01, trim=0.1)[1]


@pytest.fixture
def folder(small):
    return small.header.parent


@pytest.mark.parametrize(
    "build", ["gcc -std=c99 -O2", "clang -std=c99 -O2", "g++ -std=c++11 -xc++", "clang++ -std=c++17 -xc++"]
)
def test_no_warnings_from_c_or_cpp_and_no_symbol_from_outside(build, folder):
    need(build.split()[0], "nm")
    (folder / "alone.c").write_text('#include "net.h"\n#include "net.h"\n')
    for source in ("alone.c", "exercise.c"):
        run(*build.split(), *WARNINGS, "-fno-stack-protector", "-c", source, "-o", "object.o", cwd=folder)
    kinds = {line.split()[-2] for line in run("nm", "object.o", cwd=folder).decode().splitlines()}
    assert kinds <= set("Ttr")  # code and constants: nothing undefined, nothing writable


@pytest.mark.parametrize("flag", ["-ffast-math", "-funsafe-math-optimizations", "-mfpmath=387"])
def test_arithmetic_that_would_differ_is_refused(flag, folder):
    need("gcc")
    if flag == "-mfpmath=387" and platform.machine() != "x86_64":
        pytest.skip("no x87 here")
    result = subprocess.run(["gcc", flag, "-fsyntax-only", "exercise.c"], cwd=folder, capture_output=True, check=False)
    assert result.returncode and b'#error "gcnet:' in result.stderr


@pytest.mark.skipif(platform.machine() != "x86_64", reason="looks for x86 instructions")
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_callers_own_arithmetic_is_left_alone(compiler, folder):
    need(compiler)
    (folder / "own.c").write_text('#include "net.h"\nfloat own(float a, float b) { return a * b + a; }\n')
    assert b"vfmadd" in run(compiler, "-O2", "-mfma", "-S", "own.c", "-o", "-", cwd=folder)


@pytest.mark.parametrize("lanes", [1, 4])
def test_clean_under_the_sanitisers(lanes, folder):
    need("gcc")
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    run("gcc", *checks, f"-DGCNET_LANES={lanes}", "mutate.c", "-o", "mutate", cwd=folder)
    assert 1500 <= int(run(folder / "mutate", env={"ASAN_OPTIONS": "detect_leaks=0"})) < 5000


@pytest.mark.slow
def test_clean_under_clangs_analyser(folder):
    need("clang")
    options = ["--analyze", "-Xanalyzer", "-analyzer-werror", "-Xanalyzer", "-analyzer-opt-analyze-headers"]
    run("clang", *options, "-DGCNET_LANES=1", "exercise.c", cwd=folder)
    run("clang", "--analyze", "-Xanalyzer", "-analyzer-werror", "exercise.c", cwd=folder)


def test_the_documented_misra_deviations_are_the_ones_found(tmp_path):
    need("cppcheck")
    (tmp_path / "all.c").write_text(
        "".join(f'#include "gcnet_{part}.h"\n' for part in ("enter", "saving", "upload", "leave"))
    )
    sizes = ["-DFLT_MANT_DIG=24", "-DDBL_MANT_DIG=53", "--platform=unix32", "--std=c99"]
    command = ["cppcheck", "--addon=misra", "--enable=style", "--template={id}", "-q", *sizes, f"-I{FLIGHT}", "all.c"]
    found = set(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr.split())
    listed = re.findall(r"^\| Rule ([\d.]+) \|", (DOCS / "flight-requirements.md").read_text(), re.M)
    assert found == {f"misra-c2012-{rule}" for rule in listed}


def test_every_requirement_names_tests_that_exist():
    rows = re.findall(r"^\| FR-\d+ \|.*", (DOCS / "flight-requirements.md").read_text(), re.M)
    assert len(rows) > 20
    for row in rows:
        named = re.findall(r"`(\S+\.py)::(\w+)`", row)
        assert named, row
        for file, test in named:
            assert f"def {test}(" in (HERE.parent / file).read_text(), row


def cortex_m4_memory(folder):
    """The bytes of flash of a program that calls everything, and those of stack on its deepest chain of calls."""
    need(CORTEX_M4[0])
    link = ["-nostdlib", "-Wl,-e,exercise", "-fcallgraph-info=su", "exercise.c", "-lgcc", "-o", "m4.elf"]
    run(*CORTEX_M4, *WARNINGS, "-ffreestanding", *link, cwd=folder)
    flash, *writable = map(int, run("arm-none-eabi-size", "m4.elf", cwd=folder).split()[6:9])
    assert writable == [0, 0]
    graph = next(folder.glob("*.ci")).read_text()
    frames = {name: int(size) for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph)}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)
    assert "dynamic" not in graph and "indirect" not in graph

    def depth(name):  # recursion in the C would not end here; libgcc's routines push at most 16 bytes
        return frames.get(name, 16) + max((depth(callee) for caller, callee in calls if caller == name), default=0)

    return flash, depth("exercise")


def test_memory_of_a_3x128_network_on_a_cortex_m4(tmp_path):
    network, delivery = deliver(tmp_path, hidden=(128, 128, 128))
    flash, stack = cortex_m4_memory(tmp_path)
    print(f"flash: weights + {flash - 4 * network.weight_count} bytes; stack: {stack} bytes")
    assert flash <= delivery.budget.flash <= 4 * network.weight_count + 20480
    assert stack <= delivery.budget.stack <= 2000


def test_the_budget_holds_with_every_activation(small, folder):
    flash, stack = cortex_m4_memory(folder)
    assert 0.9 * small.budget.flash < flash <= small.budget.flash
    assert stack <= small.budget.stack
