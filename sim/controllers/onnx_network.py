"""A controller that flies an exported ONNX file in onnxruntime."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcnet.core.arrays import Array, Floats
from gcnet.core.errors import InputError
from gcnet.sim.controllers.interface import Command


def open_session(model: bytes, name: str) -> Any:
    """An onnxruntime session on one thread: flights are spread over processes instead."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # its exceptions share no narrower base
        raise InputError(f"{name}: onnxruntime cannot load it ({error}). Export it again.") from error


_shared_session = lru_cache(maxsize=4)(open_session)


class OnnxNetwork:
    """The bare network, from a file's path or its bytes. Only the bytes are pickled."""

    def __init__(self, model: str | Path | bytes) -> None:
        self.name = "the ONNX model" if isinstance(model, bytes) else str(model)
        try:
            self.model = model if isinstance(model, bytes) else Path(model).read_bytes()
        except OSError as error:
            raise InputError(f"{self.name}: cannot be read ({error.strerror}). `gcnet export` writes it.") from error
        session = _shared_session(self.model, self.name)
        inputs, outputs = session.get_inputs(), session.get_outputs()
        found = [(value.name, value.type, len(value.shape)) for value in (*inputs, *outputs)]
        state, command = ("state", "tensor(double)", 2), ("command", "tensor(float)", 2)
        previous, memory, following = ((name, "tensor(float)", 2) for name in ("previous", "memory", "next_memory"))
        if found not in ([state, command], [state, previous, command], [state, memory, command, following]):
            raise InputError(
                f"{self.name}: a guidance network maps float64 `state` to float32 `command`. To fly your own "
                "network, convert it first with `gcnet export FILE --mission MISSION`."
            )
        self.states, self.commands = inputs[0].shape[1], outputs[0].shape[1]
        self._carried = {value.name: value.shape[1] for value in inputs[1:]}
        self._last: Floats | None = None

    def __call__(self, states: ArrayLike, previous: ArrayLike | None = None) -> Floats:
        """The commands for one state a row. Without `previous` ones, each is a flight's first."""
        return self.advance(states, previous)[:, : self.commands]

    def advance(self, states: ArrayLike, previous: ArrayLike | None = None) -> Floats:
        """As `Network.advance`."""
        rows = np.array(states, float, ndmin=2, order="C")
        if rows.shape[1:] != (self.states,):
            raise InputError(
                f"{self.name}: takes {self.states} inputs, not {rows.shape[-1]}. "
                "Check that it was exported for this mission."
            )
        given = {"state": rows}
        for name, size in self._carried.items():
            given[name] = np.zeros((len(rows), size), np.float32)
            given[name][:] = 0.0 if previous is None else previous
        carried: Floats = _shared_session(self.model, self.name).run(None, given)[-1]
        return carried

    def start(self, flights: int) -> None:
        self._last = None

    def command(self, inputs: Array) -> Command:
        self._last = self.advance(inputs.T, self._last)
        return Command(self._last.T[: self.commands])
