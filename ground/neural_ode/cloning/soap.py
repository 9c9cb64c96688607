"""SOAP as an optimiser of torch's."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from gcnet.ground.training import soap


class Soap(torch.optim.Optimizer):
    """Optimises one flat tensor that holds matrices of the given `shapes`. They are so small that the CPU does it."""

    def __init__(self, weights: Tensor, shapes: Sequence[tuple[int, int]], lr: float) -> None:
        super().__init__([weights], {"lr": lr})
        # A precise clone gains from the rare long steps: with them bounded, the transfer misses by twice as much.
        self._weights, self._soap = weights, soap.Soap(shapes, longest_step=math.inf)
        self.state[weights] = self._shared = {name: torch.from_numpy(part) for name, part in self._soap.state.items()}

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        if (restored := self.state[self._weights]) is not self._shared:
            self.state[self._weights] = self._shared
            for name, part in self._shared.items():
                part.copy_(restored[name])
        assert self._weights.grad is not None
        change = self._soap.change(self._weights.grad.cpu().numpy(), self.param_groups[0]["lr"])
        self._weights.add_(torch.from_numpy(change).to(self._weights.device))
