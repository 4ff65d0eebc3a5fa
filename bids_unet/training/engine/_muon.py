"""Muon (Jordan et al., 2024): momentum whose update is made near-orthogonal.

torch's own Muon takes no convolution kernels, and works in bfloat16, which is slow on most CPUs.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ADAM_SHARE = 0.4
_WEIGHT_DECAY = 0.02


def muon_and_adam(network: nn.Module, rate: float) -> list[torch.optim.Optimizer]:
    """Make Muon for the hidden layers; Adam for the biases and the first and last layers."""
    kernels: list[Tensor] = []
    others: list[Tensor] = []
    for name, parameter in network.named_parameters():
        is_hidden = parameter.ndim > 1 and 'stem' not in name and 'classifier' not in name
        (kernels if is_hidden else others).append(parameter)
    return [
        Muon(kernels, rate, _WEIGHT_DECAY),
        torch.optim.Adam(others, rate * _ADAM_SHARE, betas=(0.9, 0.99)),
    ]


class Muon(torch.optim.Optimizer):
    def __init__(self, kernels: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {'lr': lr, 'weight_decay': weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for kernel in group['params']:
                momentum = self.state[kernel].setdefault('momentum', torch.zeros_like(kernel))
                momentum.lerp_(kernel.grad, 1 - _MOMENTUM)
                update = _orthogonalise(kernel.grad.lerp(momentum, _MOMENTUM).flatten(1))
                kernel.mul_(1 - group['lr'] * group['weight_decay'])
                kernel.sub_(update.view(kernel.shape), alpha=group['lr'])


def _orthogonalise(matrix: Tensor) -> Tensor:
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, b * gram + c * gram @ gram, matrix, beta=a)
    return matrix
