"""The flight code's own functions against float64, over the whole range of float32."""

import ctypes
import platform
from dataclasses import replace

import heyoka as hy
import numpy as np
import pytest
import torch
from support.random_networks import random_network

from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.definition import Layer
from gcnet.core.system.compiler import load_library
from gcnet.export.image.packing import pack_network
from gcnet.ground.neural_ode.cloning.learner import TORCH_ACTIVATIONS
from gcnet.ground.neural_ode.refinement import variational
from gcnet.onboard.image import KERNEL, constant, flight_source

SOURCE = """
#ifdef __SSE2__
#include <xmmintrin.h>
#else
#define _mm_setcsr(word)
#define _mm_getcsr() 0
#endif
/* Returns the processor's flags for a subnormal operand and for underflow. */
int apply(int kind, float *x, int count, int hidden)
{
    _mm_setcsr(0x1F80);
    for (int i = 0; kind < 0 && i < count; i++) x[i] = gcnet_root(x[i]);
    if (kind >= 0) gcnet_activation(kind, x, count, hidden ? GCNET_LEAST_FACTOR : GCNET_LEAST_RESULT);
    return _mm_getcsr() & 0x12;
}

int flags_of_kernel(const uint32_t *image, const double *state)
{
    float previous[4] = {0}, command[4], work[64];
    gcnet_context given = {.previous = previous};
    gcnet_offsets(image, state, NULL, &given);
    _mm_setcsr(0x1F80);
    gcnet_kernel(image, &given, command, work, 32);
    return _mm_getcsr() & 0x12;
}
"""
SMOOTH = ["softplus", "sigmoid", "tanh", "sine"]
IMPORTED = list(ACTIVATIONS)[6:]
EXACT = ACTIVATIONS | {"root": np.sqrt}
MOST_ULPS = {"softplus": 2.0, "sigmoid": 2.5, "tanh": 1.5, "sine": 2.5, "relu": 0.0, "root": 0.8}


def apply(name, x, hidden=False):
    values = np.append(x, np.zeros(16)).astype(np.float32)
    kind = -1 if name == "root" else constant(name.upper())
    library = load_library(flight_source(*KERNEL) + SOURCE, ("-O2",))
    flags = library.apply(kind, ctypes.c_void_p(values.ctypes.data), len(x), hidden)
    return values[: len(x)], flags


def ulps(name, x):
    """Signed errors in units of the last place. Results under 2^-125 may be anything that small."""
    exact = EXACT[name](x.astype(float))
    error = apply(name, x)[0] - exact
    return np.where(np.abs(error) < 2.0**-125, 0.0, error / np.spacing(np.abs(exact).astype(np.float32)))


@pytest.fixture(scope="module")
def sweep():
    """Every 1021st normal float32, of both signs."""
    positive = np.arange(0x00800000, 0x7F800000, 1021, dtype=np.uint32).view(np.float32)
    return np.concatenate([positive, -positive, [0.0]], dtype=np.float32)


@pytest.mark.parametrize("name", MOST_ULPS)
def test_accuracy_over_the_whole_range(name, sweep):
    worst = np.abs(ulps(name, sweep[sweep > 0] if name == "root" else sweep)).max()
    print(f"{name}: at most {worst:.2f} ulp")
    assert worst <= MOST_ULPS[name]


@pytest.mark.parametrize("name", IMPORTED)
def test_the_activations_of_users_networks_over_the_whole_range(name, sweep):
    """The gates' tails are exponentials of rounded arguments, so there the error counts against the gate's range."""
    x = sweep[::8].astype(float)
    exact = EXACT[name](x)
    error = np.abs(apply(name, x)[0] - exact)
    assert (error <= 2.0**-21 * np.maximum(np.abs(exact), 0.05 * np.minimum(np.abs(x), 1)) + 2.0**-100).all()


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_the_definition_is_torchs_and_the_integrators(name):
    x, variable = np.linspace(-19, 19, 381), hy.expression("x")
    symbolic = hy.cfunc([variational.ACTIVATIONS[name](variable)], [variable], opt_level=0)
    assert ACTIVATIONS[name](x) == pytest.approx(TORCH_ACTIVATIONS[name](torch.tensor(x)).numpy(), abs=1e-13)
    assert ACTIVATIONS[name](x) == pytest.approx(symbolic(x[None])[0], abs=1e-13)


@pytest.mark.parametrize("name", [*SMOOTH, "root"])
def test_errors_have_no_bias(name):
    x = np.linspace(0.5 if name == "root" else -4, 4, 1_600_000, dtype=np.float32)
    errors = ulps(name, x)
    bias = np.abs(errors.reshape(160, -1).mean(axis=1)).max()
    print(f"{name}: rms {errors.std():.2f} ulp, local mean at most {bias:.2f} ulp")
    assert errors.std() < 0.5
    assert bias < 0.25


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads the flags of SSE")
@pytest.mark.parametrize("name", SMOOTH + IMPORTED)
def test_no_subnormal_number_arises(name, sweep):
    values, flags = apply(name, sweep[::4], hidden=True)
    assert flags == 0
    assert np.abs(values[values != 0]).min() >= 2.0**-50
    assert apply(name, sweep[::4])[1] == 0
    assert apply("root", np.array([1e-40]))[1] != 0  # the flags do show it


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads the flags of SSE")
@pytest.mark.parametrize("name", ACTIVATIONS)
def test_no_subnormal_number_arises_in_a_network_of_tiny_values(name):
    random, network = np.random.default_rng(0), random_network(activation=name, zoom=1e-9, trim=0.1)

    def tiny(shape):
        return random.normal(size=shape) * 10.0 ** random.uniform(-45, 1, shape)

    layers = tuple(Layer(tiny(old.weight.shape), tiny(old.bias.shape), old.activation) for old in network.layers)
    network = replace(network, layers=layers, origin=np.zeros(7), scale=np.ones(7))
    image = pack_network(network, None, np.zeros((0, 7)), np.zeros((0, 4)))
    library = load_library(flight_source(*KERNEL) + SOURCE, ("-O2",))
    assert {library.flags_of_kernel(image, state.tobytes()) for state in tiny((2000, 7))} == {0}


def test_values_that_other_generators_get_wrong():
    softplus = apply("softplus", np.array([-12.3392, 20.1, 89.0, 1e4]))[0]
    assert softplus == pytest.approx([4.37676e-6, 20.1, 89.0, 1e4], rel=2e-6)
    assert apply("sigmoid", np.array([-200.0, 17.5, 200.0]))[0].tolist() == [0.0, 1.0, 1.0]
