"""Run a network over the input grid: in overlapping windows, or slice by slice in three planes."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn

from bids_unet.image._geometry import Array
from bids_unet.networks._triplanar import SLICES

_LONGEST_STRIDE = 0.7  # of a window
_VOXELS_AT_A_TIME = 2**17


@torch.no_grad()
def blend_windows(network: nn.Module, image: Array, window: Sequence[int]) -> Array:
    """Run a network on overlapping windows, and blend their maps.

    Both the image and the maps have channels. A window counts least at its faces.
    """
    volume = torch.from_numpy(image).to(next(network.parameters()).device)
    boxes = list(product(*map(_spans, image.shape[1:], window)))
    x, y, z = (torch.hann_window(side + 2, False, device=volume.device)[1:-1] for side in window)
    weight = x[:, None, None] * y[:, None] * z
    total, weights = None, torch.zeros_like(volume[0])
    count = max(_VOXELS_AT_A_TIME // math.prod(window), 1)
    for start in range(0, len(boxes), count):
        batch = boxes[start : start + count]
        outputs = network(torch.stack([volume[:, *box] for box in batch]))
        total = volume.new_zeros(outputs.shape[1], *weights.shape) if total is None else total
        for box, maps in zip(batch, outputs, strict=True):
            total[:, *box] += maps * weight
            weights[box] += weight
    assert total is not None
    return (total / weights).cpu().numpy()


def _spans(size: int, window: int) -> list[slice]:
    count = math.ceil((size - window) / (_LONGEST_STRIDE * window)) + 1
    return [
        slice(start, start + window) for start in np.linspace(0, size - window, count, dtype=int)
    ]


@torch.no_grad()
def average_planes(network: nn.Module, image: Array) -> Array:
    """Average the probability of brain over the sagittal, coronal and axial slices."""
    volume = torch.from_numpy(image).to(next(network.parameters()).device)
    total = torch.zeros_like(volume)
    for axis in range(3):
        slices = F.pad(volume.movedim(axis, -1), (1, 1), mode='replicate')
        blocks = slices.unfold(-1, SLICES, 1).permute(2, 3, 0, 1)
        count = max(_VOXELS_AT_A_TIME // blocks[0, 0].numel(), 1)
        logits = torch.cat([network(batch) for batch in blocks.split(count)])
        total += (logits[:, 1] - logits[:, 0]).sigmoid().movedim(0, axis)
    return (total / 3).cpu().numpy()
