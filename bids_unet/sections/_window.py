"""The square view of a section that a network takes, in training and in use."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F

from bids_unet.image._geometry import Array
from bids_unet.image._intensity import foreground_level

_MARGIN = 1.08
_FAINTEST_TISSUE = 0.15  # of the usual level


class Frame(NamedTuple):
    """The circle round the tissue. It turns and grows with the section."""

    centre: Array  # x, y
    radius: float

    @classmethod
    def around(cls, points: Array) -> 'Frame':
        centre = points.mean(0)
        reach = np.percentile(np.linalg.norm(points - centre, axis=1), 99.7)
        return cls(centre, _MARGIN * max(float(reach), 1e-6))

    def points(self, size: int, angle: float = 0, zoom: float = 1, mirrored: bool = False) -> Array:
        """Return where the pixels (row, column) of a window lie."""
        return np.asarray(self.centre + lattice(size) @ self.linear(angle, zoom, mirrored).T)

    def linear(self, angle: float, zoom: float, mirrored: bool) -> Array:
        cos, sin = np.cos(angle), np.sin(angle)
        turn = np.array([[cos, -sin], [sin, cos]]) * [-1 if mirrored else 1, 1]
        return np.asarray(turn * self.radius / zoom, np.float32)


def lattice(size: int) -> Array:
    """Return the x and y of the centres of pixels that fill the square from -1 to 1."""
    steps = (2 * np.arange(size, dtype=np.float32) + 1) / size - 1
    return np.stack(np.meshgrid(steps, steps), -1)


def look_up(planes: Array, where: Array, mode: str = 'bilinear') -> Array:
    """Interpolate `planes` (..., row, column) at x and y from -1 to 1 across them; 0 beyond."""
    source = torch.from_numpy(np.ascontiguousarray(planes, np.float32))
    grid = torch.from_numpy(np.ascontiguousarray(where, np.float32))[None]
    values = F.grid_sample(source.view(1, -1, *planes.shape[-2:]), grid, mode, align_corners=False)
    return values.numpy().reshape(planes.shape[:-2] + where.shape[:2])


def network_input(signal: Array) -> Array:
    """Make the network's two channels from the signal.

    One channel shows faint tissue against the slide, the other the contrast within tissue.
    """
    signal = signal.clip(0)
    roots = np.sqrt(signal)
    roots /= foreground_level(roots[::2, ::2])
    tissue = roots[::2, ::2][roots[::2, ::2] ** 2 > _FAINTEST_TISSUE]
    low, middle, high = np.percentile(tissue, [15, 50, 85]) if tissue.size else (0, 0, 1)
    contrast = np.tanh((roots - middle) / (high - low + 0.03)) * (2 * roots**2).clip(0, 1)
    return np.stack([1.5 * roots.clip(0, 2) - 1, 1.5 * contrast], dtype=np.float32)
