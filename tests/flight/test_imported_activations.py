"""The activations of users' networks: what each costs in flash, and that they build cleanly to the same bits."""

from dataclasses import replace

import pytest
from support.c_programs import WARNINGS, run
from support.onnx_models import by_hand
from support.random_networks import random_network, random_states
from support.tools import need

from gcnet import export
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.export.delivery import ACTIVATION_BYTES
from gcnet.onboard.image import constant
from gcnet.sim.controllers.compiled import CompiledNetwork

IMPORTED = list(ACTIVATIONS)[6:]
CORTEX_M4 = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
FILTER = """#include "net.h"
#include <stdio.h>
int main(void)
{
    double state[NET_STATES];
    float command[NET_COMMANDS];
    while (fread(state, sizeof state, 1, stdin) == 1 && net_eval(state, command) == 0) {
        fwrite(command, sizeof command, 1, stdout);
    }
    return 0;
}
"""


def test_an_activation_takes_flash_only_where_it_is_used(tmp_path):
    need(CORTEX_M4[0])
    export.to_c(random_network(), tmp_path / "net.h")
    (tmp_path / "a.c").write_text('#include "net.h"\nint f(const double *x, float *y) { return net_eval(x, y); }\n')

    def flash(*flags):
        run(*CORTEX_M4, "-ffreestanding", *flags, "-c", "a.c", cwd=tmp_path)
        return int(run("arm-none-eabi-size", "a.o", cwd=tmp_path).split()[6])

    assert flash("-O2") == flash("-O2", "-DGCNET_ACTIVATIONS=63")
    alone = flash("-Os")
    costs = {name: flash("-Os", f"-DGCNET_ACTIVATIONS={3 | 1 << constant(name.upper())}") - alone for name in IMPORTED}
    assert all(0.5 * ACTIVATION_BYTES[name] < cost <= ACTIVATION_BYTES[name] for name, cost in costs.items()), costs


@pytest.mark.parametrize("operators", ["Relu", "Softplus Sigmoid", "Softplus Sigmoid Tanh Sin Elu Softsign"])
def test_the_flash_of_a_plain_network_has_no_guidance_in_it(operators, tmp_path):
    need(CORTEX_M4[0])
    names = ["x", *(f"h{i}" for i in range(operators.count(" "))), "y"]
    nodes = list(zip(operators.split(), names, names[1:], strict=False))
    budget = export.convert(by_hand(tmp_path / "own.onnx", nodes, (1, 4)), tmp_path).budget
    (tmp_path / "a.c").write_text('#include "own.h"\nint f(const float *x, float *y) { return own_eval(x, y); }\n')
    run(*CORTEX_M4, "-Os", "-ffreestanding", "-nostdlib", "-Wl,-e,f", "a.c", "-lgcc", "-o", "a", cwd=tmp_path)
    assert budget.flash - 1200 < int(run("arm-none-eabi-size", "a", cwd=tmp_path).split()[6]) <= budget.flash


@pytest.mark.parametrize("build", ["gcc -std=c99 -Os -DGCNET_LANES=1", "clang++ -xc++ -O1"])
def test_no_warnings_and_the_same_bits(build, tmp_path):
    need(build.split()[0])
    network = random_network(hidden=[19] * len(IMPORTED))
    kinds = zip(network.layers, [*IMPORTED, "linear"], strict=True)
    network = replace(network, layers=tuple(replace(old, weight=3 * old.weight, activation=new) for old, new in kinds))
    states, header = random_states(network, 500), export.to_c(network, tmp_path / "net.h")
    (tmp_path / "main.c").write_text(FILTER)
    run(*build.split(), *WARNINGS, "main.c", "-o", "main", cwd=tmp_path)
    assert run(tmp_path / "main", input=states.tobytes()) == CompiledNetwork(header)(states).tobytes()
