"""Running the flight code on this machine while a network is being exported."""

import ctypes
from pathlib import Path

import numpy as np

from gcnet.core.arrays import Array, Floats
from gcnet.core.network.definition import MAX_COMMANDS, MAX_INPUTS
from gcnet.core.system.compiler import load_library
from gcnet.onboard.image import KERNEL, flight_source
from gcnet.sim.controllers.compiled import HOST_FLAGS

DRIVER = Path(__file__).with_name("host_driver.c")
WIDEST = f"#define GCNET_MAX_STATES {MAX_INPUTS}u\n#define GCNET_MAX_COMMANDS {MAX_COMMANDS}u\n"


def _pointers(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


def evaluate_image(image: bytes, states: Array, width: int, carried: int, previous: Floats | None = None) -> Floats:
    """As `Network.advance`, for a guidance network's image, which needs no known answers yet."""
    library = load_library(WIDEST + flight_source(*KERNEL) + DRIVER.read_text(), HOST_FLAGS)
    words, states = np.frombuffer(image, "<u4").astype(np.uint32), np.ascontiguousarray(states, float)
    work, results = np.zeros(2 * max(width, 128), np.float32), np.zeros((len(states), carried), np.float32)
    results[:] = 0.0 if previous is None else previous
    library.image_rows(len(states), *_pointers(words, states, results, work), width, carried)
    return results


def evaluate_perceptron(header: str, symbol: str, inputs: Floats, outputs: int) -> Floats:
    """The outputs of a plain perceptron's header, for one input a row."""
    library = load_library(f"{header}#define PERCEPTRON {symbol}_eval\n{DRIVER.read_text()}", HOST_FLAGS)
    inputs, results = np.ascontiguousarray(inputs, np.float32), np.zeros((len(inputs), outputs), np.float32)
    library.perceptron_rows(len(inputs), *_pointers(inputs, results), inputs.shape[1], outputs)
    return results
