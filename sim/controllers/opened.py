"""A bare network in a mission whose first attitude is known."""

import numpy as np

from gcnet.core.arrays import Array, Floats
from gcnet.core.mission.building import AnyMission, model_of
from gcnet.core.symbolic.opening import opening_for
from gcnet.sim.controllers.compiled import CompiledNetwork
from gcnet.sim.controllers.interface import Command
from gcnet.sim.controllers.onnx_network import OnnxNetwork


class Opened:
    """Does what its integrator must: gives it the opening as each of the commands before its first."""

    def __init__(self, network: CompiledNetwork | OnnxNetwork, mission: AnyMission) -> None:
        self.network, self.mission = network, mission

    def start(self, flights: int) -> None:
        self._carried: Floats | None = None

    def command(self, inputs: Array) -> Command:
        model = model_of(self.mission)
        if self._carried is None:
            self._carried = 0.0 * self.network.advance(inputs.T)
            sent = np.tile(opening_for(model, inputs).T, 1 + round(model.latency / model.period))
            self._carried[:, : sent.shape[1]] = sent[:, : self._carried.shape[1]]
        self._carried = self.network.advance(inputs.T, self._carried)
        return Command(self._carried.T[: len(model.u)])
