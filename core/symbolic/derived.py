"""Any formulas of guidance's inputs as a block of features."""

from collections.abc import Sequence

import numpy as np

from gcnet.core.arrays import Array
from gcnet.core.network.blocks import Derived
from gcnet.core.network.definition import Network
from gcnet.core.network.program import registers_for
from gcnet.core.symbolic.program import Formulas, Recorder
from gcnet.core.symbolic.symbols import Expression


def derived_block(
    network: Network, formulas: Sequence[Expression], inputs: Sequence[Expression], typical: Array
) -> Derived | None:
    """`formulas` are of the symbols `inputs`, in SI units, and should be of the order of 1 at rows of `typical` ones.

    An input that a track moves is measured from the track. None says that the flight code cannot work them out.
    """
    recorder, recorded = Recorder(np.ascontiguousarray(network.offsets(typical).T)), Formulas(formulas, inputs)
    parts = zip(recorder.inputs, network.scale.tolist(), network.origin.tolist(), strict=True)
    results = recorded.recorded([offset / scale + origin for offset, scale, origin in parts])
    program = recorder.finished(results, [1.0] * len(results), registers_for(len(inputs)))
    return Derived(tuple(program.words.tolist())) if program and not recorded.left_out else None
