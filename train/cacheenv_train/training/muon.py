"""The optimiser Muon (Jordan and others, 2024), which orthogonalises each matrix's momentum.

PyTorch's own came in its release 2.9, takes only matrices, and works in bfloat16, which most
processors are slow at.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # A quintic that drives singular values toward 1.
_ITERATIONS = 5
_STEP_RMS = 0.4  # Of a matrix's entries, in learning rates.
_FEWEST_ROWS = 4  # A matrix with fewer is an output layer, which Adam fits better.


class Muon(torch.optim.AdamW):
    """Muon for the matrices of the hidden layers, and AdamW for all other parameters."""

    def __init__(self, parameters: Iterable[torch.nn.Parameter], lr: float, decay: float) -> None:
        super().__init__(parameters, lr, eps=1e-5, weight_decay=decay, fused=True)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weights in group["params"]:
            if weights.grad is None or weights.ndim != 2 or len(weights) < _FEWEST_ROWS:
                continue
            state = self.state[weights]
            if not state:  # Adam expects a "step" in whatever state it loads.
                state |= {"step": torch.zeros(()), "momentum": torch.zeros_like(weights)}
            state["momentum"].lerp_(weights.grad, 1 - _MOMENTUM)
            rate = group["lr"] * _STEP_RMS * max(weights.shape) ** 0.5
            weights.mul_(1 - group["lr"] * group["weight_decay"])
            weights.sub_(orthogonalised(state["momentum"]), alpha=rate)
            weights.grad = None  # So Adam leaves it alone.
        return super().step(closure)


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with the same singular vectors, and singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        polynomial = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, polynomial, matrix, beta=linear)
    return matrix
