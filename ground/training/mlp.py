"""The perceptron of mlp.c, from Python."""

import ctypes
import platform
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gcnet.core.arrays import Array
from gcnet.core.network.activations import ACTIVATIONS
from gcnet.core.network.definition import Network
from gcnet.core.system.compiler import load_library
from gcnet.ground.training.weights import flat_weights
from gcnet.sim.controllers.interface import Command

POINTER, INT = ctypes.c_void_p, ctypes.c_int
TILE, GROUP = 64, 16  # the most flights side by side in `forward_period`, and those whose gradients it sums
Reals = NDArray[Any]  # in the kernel's precision


def native_library(source: Path, *flags: str) -> ctypes.CDLL:
    """Build a C file of this package for the host's vector unit."""
    # Tuned for Zen, GCC splits each fused multiply-add of a sum in two, and AVX2's 16 registers no longer suffice.
    tuning = ("-march=native", "-mtune=generic", "-mprefer-vector-width=512") * (platform.machine() == "x86_64")
    common = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
    return load_library(source.read_text(), (*common, *tuning, *flags))


@cache
def _library(single: bool) -> ctypes.CDLL:
    library = native_library(Path(__file__).with_name("mlp.c"), "-DREAL=float" if single else "-DREAL=double")
    library.lay_out.argtypes, library.lay_out.restype = [POINTER, INT, POINTER, POINTER, INT, INT], ctypes.c_size_t
    library.load.argtypes = [POINTER, POINTER]
    library.forward.argtypes = [POINTER, INT, POINTER, INT, POINTER]
    library.backward.argtypes = [POINTER, INT, POINTER, POINTER, POINTER]
    library.forward_period.argtypes = library.backward_period.argtypes = [POINTER, *[INT] * 3, *[POINTER] * 3, INT]
    library.collect.argtypes = [POINTER, INT, POINTER]
    library.command.argtypes = [POINTER, POINTER, INT, POINTER, POINTER]
    return library


class Kernel:
    """Layers of the given `sizes`, able to remember a forward pass over `capacity` states, in `groups`."""

    def __init__(
        self,
        sizes: Sequence[int],
        activations: Sequence[str],
        capacity: int = 1,
        dtype: DTypeLike = np.float32,
        groups: int = 1,
    ) -> None:
        self.dtype, self.sizes, self.capacity = np.dtype(dtype), tuple(sizes), capacity
        self.library = _library(self.dtype == np.float32)
        codes = [list(ACTIVATIONS).index(name) for name in activations]
        shape = (len(codes), (INT * len(sizes))(*sizes), (INT * len(codes))(*codes), capacity, groups)
        self._memory = np.zeros(self.library.lay_out(None, *shape) + 64, np.uint8)
        self.address = (self._memory.ctypes.data + 63) // 64 * 64
        self.library.lay_out(self.address, *shape)

    @classmethod
    def of(cls, network: Network, capacity: int = 1, dtype: DTypeLike = np.float32, groups: int = 1) -> "Kernel":
        sizes = [network.layers[0].weight.shape[1], *(len(layer.bias) for layer in network.layers)]
        kernel = cls(sizes, [layer.activation for layer in network.layers], capacity, dtype, groups)
        kernel.load(flat_weights(network))
        return kernel

    def load(self, weights: Reals) -> None:
        """Take weights in the order of `flat_weights`."""
        weights = np.ascontiguousarray(weights, self.dtype)
        self.library.load(self.address, weights.ctypes.data)

    def forward(self, features: Reals) -> Reals:
        """The outputs for one row of features a state; further columns are ignored."""
        if len(features) > self.capacity:
            raise ValueError(f"the kernel has room for {self.capacity} states, not {len(features)}")
        features = np.ascontiguousarray(features, self.dtype)
        outputs = np.empty((len(features), self.sizes[-1]), self.dtype)
        self.library.forward(self.address, len(features), features.ctypes.data, features.shape[1], outputs.ctypes.data)
        return outputs

    def pull_to_weights(self, pull: Reals, out: Reals) -> None:
        """Write the gradient of ``sum(pull · outputs)`` of the last forward pass to `out`, contiguous."""
        pull = np.ascontiguousarray(pull, self.dtype)
        self.library.backward(self.address, len(pull), pull.ctypes.data, None, out.ctypes.data)

    def pull_to_features(self, pull: Reals, out: Array) -> None:
        """Write the same sum's gradient by the features to `out`, contiguous with one feature a row."""
        pull = np.ascontiguousarray(pull, self.dtype)
        self.library.backward(self.address, len(pull), pull.ctypes.data, out.ctypes.data, None)

    def collect(self, group: int) -> Reals:
        """A group's gradient by the weights that `backward_period` has summed since the last call."""
        gradient = np.empty(sum((before + 1) * after for before, after in pairwise(self.sizes)), self.dtype)
        self.library.collect(self.address, group, gradient.ctypes.data)
        return gradient


class KernelController:
    """A `Controller` that is several times faster than the flight code, and equal to it but for rounding."""

    def __init__(self, network: Network, dtype: DTypeLike = np.float32) -> None:
        if not (form := network.paper_form):
            raise ValueError("mlp.c surrounds the layers with a point mass's zoom and thrust head alone")
        self.kernel, self._width = Kernel.of(network, dtype=dtype), network.commands
        count = len(network.origin)
        self._surround = np.zeros(19)
        self._surround[:count], self._surround[8 : 8 + count] = network.origin, network.scale
        self._surround[16:] = *form, count
        self._fixed = (self.kernel.address, self._surround.ctypes.data)
        self.start(1)

    def start(self, flights: int) -> None:
        self._command = Command(np.empty((self._width, flights)))
        self._seen: Array | None = None

    def command(self, inputs: Array) -> Command:
        if inputs is not self._seen:  # looking an address up costs as much as 10 states
            self._seen, self._call = inputs, self.bind(inputs, self._command.values)
        self._call()
        return self._command

    def bind(self, inputs: Array, commands: Reals) -> Any:
        """A call that reads the columns of `inputs` and writes those of `commands`; keep both alive."""
        if not (inputs.flags.c_contiguous and inputs.dtype == np.float64 and inputs.shape[1] == commands.shape[1]):
            raise ValueError("inputs must be contiguous float64 columns, one for each flight that was started")
        function = self.kernel.library.command
        arguments = (*self._fixed, inputs.shape[1], inputs.ctypes.data, commands.ctypes.data)
        return lambda: function(*arguments)
