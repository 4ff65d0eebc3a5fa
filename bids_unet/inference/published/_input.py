"""What a published method's network is given, in training and in use."""

import numpy as np
import torch

from bids_unet.image._geometry import Array, Grid
from bids_unet.models._atlas import Atlas
from bids_unet.models._labels import FIVE_TISSUES, FIVE_TO_THREE, Structures, tissue_codes
from bids_unet.models._spec import MethodSpec

_BRAIN_RADII = np.array([68, 85, 66], np.float32)


def input_grid(spec: MethodSpec, atlas: Atlas) -> Grid:
    """Return the grid in atlas space that holds the whole atlas, and at least one window."""
    low, high = atlas.grid.bounds()
    shape = np.maximum(np.ceil((high - low) / spec.spacing - 1e-3), spec.window).astype(int)
    if spec.traits.takes == 'slices':
        shape[:] = shape.max()
    if spec.traits.takes != 'windows':
        shape += -shape % spec.size_multiple
    return Grid.centred((low + high) / 2, shape.tolist(), spec.spacing)


def peak(image: Array) -> float:
    return max(float(image.max()), 1e-12)


def as_network_input(image: Array, maximum: float, spec: MethodSpec) -> Array:
    image = image.clip(0).astype(np.float32)
    return image if spec.intensities == 'reference' else image / maximum


def as_channels(image: Array, grid: Grid, spec: MethodSpec) -> Array:
    """Stack the image and, if wanted, its positions in atlas space. All run from about 0 to 1."""
    if not spec.positions:
        return image[None]
    x, y, z = np.moveaxis(grid.points(), -1, 0) / _BRAIN_RADII[:, None, None, None]
    return np.stack([image, abs(x), (y + 1) / 2, (z + 1) / 2, np.sqrt(x**2 + y**2 + z**2) - 0.4])


def tissue_rows(structures: Structures, tissues: int) -> list[int]:
    """Return each class's row among three or five tissues. In the mask, background is CSF."""
    five = [code or len(FIVE_TISSUES) for code in tissue_codes(structures)]
    return [(code if tissues == 5 else FIVE_TO_THREE[code - 1]) - 1 for code in five]


def gaussian_atlas(spec: MethodSpec, atlas: Atlas, structures: Structures) -> torch.Tensor:
    """Return the prior (1, Gaussian, x, y, z) on the input grid."""
    classes = atlas.prior(input_grid(spec, atlas).points())[:-1]
    return sum_by_gaussian(classes, spec.gaussian_of_classes(structures))


def sum_by_gaussian(classes: Array, gaussians: list[int]) -> torch.Tensor:
    """Add up the classes (first axis) that share a Gaussian, into a batch of one."""
    summed = torch.zeros(max(gaussians) + 1, *classes.shape[1:])
    return summed.index_add_(0, torch.tensor(gaussians), torch.from_numpy(classes))[None]
