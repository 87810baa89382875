"""Muon for the inner convolutions: momentum, with every direction of an update equally long.

It needs far fewer steps than Adam on networks this small. torch's own Muon takes only matrices
and computes in bfloat16, which most CPUs emulate ten times slower than float32.
"""

import torch
from torch import nn


class Muon(torch.optim.Optimizer):
    def __init__(self, parameters: list[nn.Parameter], rate: float) -> None:
        super().__init__(parameters, {"lr": rate, "momentum": 0.95, "weight_decay": 0.03})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - group["momentum"])
                update = weight.grad.lerp(velocity, group["momentum"]).flatten(1)
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(_orthogonal(update).view(weight.shape), alpha=group["lr"])


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """`matrix` with its singular values set to 1, except the tiny ones that are only noise."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-20)
    values, vectors = torch.linalg.eigh(matrix @ matrix.T)
    return (vectors * (values.clamp_min(0) + 1e-5).rsqrt()) @ vectors.T @ matrix
