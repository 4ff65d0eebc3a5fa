"""Segment the scan in atlas space: once coarsely, then at each of its own voxels."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._registration import Alignment
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._bias import BiasField
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._midline import sides_by_midline
from bids_unet.inference.steps._predict import predict
from bids_unet.models._store import Model

SHELL, CORE = 1, 2
_ESTIMATE_STRIDE = 3
_TRIM = 2.0  # of the atlas's margin, since the network's grid is rounded up anyway
# Of the estimate's probability of brain, between its points. Real outlines lie well within these.
_POSSIBLY_BRAIN = 0.03
_SURELY_BRAIN = 0.96
_LOWEST_THRESHOLD = 0.4


@dataclass(frozen=True)
class Prediction:
    where: Array  # the voxels of the scan that were classified
    probabilities: Array  # (class, voxel)
    on_right: Array
    threshold: float = 0.5  # the probability of brain above which a voxel is in the mask
    core: Array | None = None  # voxels that are in the mask, whether classified or not
    # Of the voxels, in atlas units. By default they are too far apart to be smoothed.
    spacing: Array = field(default_factory=lambda: np.full(3, np.inf))
    own_mask: Array | None = None  # the model's, if `where` is a mask that the user supplied


class AlignedScan:
    """A scan as the segmenter takes it: on the atlas's grid, with its bias removed."""

    def __init__(self, scan: Scan, model: Model, alignment: Alignment, bias: BiasField) -> None:
        self.scan, self.bias, self.network = scan, bias, model.networks['segmenter']
        self.alignment = alignment
        in_atlas = _input_grid(model)
        self._to_atlas = in_atlas.affine
        self.grid = in_atlas.moved(alignment.from_atlas)
        self.uncorrected = geometry.resample(scan.voxels, scan.grid, self.grid)
        self.image = bias.correct(self.uncorrected, self.grid)
        self.prior = model.atlas.prior_on(in_atlas.coarsened(2))

    def estimate(self) -> Estimate:
        grid = self.grid.coarsened(_ESTIMATE_STRIDE)
        voxels = self.grid.voxels_of(grid.points()).reshape(-1, 3)
        middles = tuple(slice(1, _ESTIMATE_STRIDE * side, _ESTIMATE_STRIDE) for side in grid.shape)
        intensities, image = self.image[middles].ravel(), self.uncorrected[middles].copy()
        probabilities, _ = predict(self.network, self.image, self.prior, voxels, intensities)
        return Estimate.within(self.scan, probabilities.reshape(-1, *grid.shape), image, grid)

    def voxels_near(self, estimate: Estimate) -> Array:
        """Return the voxels of the scan that may be brain."""
        return self.zones(estimate) >= SHELL

    def zones(self, estimate: Estimate) -> Array:
        """Mark each voxel of the scan with 0, SHELL if it may be brain, or CORE if it surely is."""
        brain, own = 1 - estimate.probabilities[0].astype(np.float32), self.scan.grid
        near = brain > _POSSIBLY_BRAIN
        brain[geometry.fill_holes(near) & ~near] = 0.5
        zones = np.zeros(own.shape, np.uint8)
        if near.any():
            box = own.box_round(estimate.grid.cropped(geometry.bounding_box(near, 1)))
            fine = geometry.enlarge_roughly(brain, estimate.grid, own.cropped(box))
            zones[box] = (fine > _POSSIBLY_BRAIN).astype(np.uint8) + (fine > _SURELY_BRAIN)
        return zones

    def predict(self, where: Array) -> Prediction:
        box = geometry.bounding_box(where)
        grid = self.scan.grid.cropped(box)
        onto = np.linalg.inv(self.grid.affine) @ grid.affine
        voxels = geometry.transform(onto, torch.from_numpy(where[box]).nonzero().numpy())
        intensities = self.bias.correct(self.scan.voxels[box], grid)[where[box]]
        probabilities, right = predict(self.network, self.image, self.prior, voxels, intensities)
        # A thick voxel can hold cortex even if its centre, where it is classified, does not.
        spacing = grid.spacing / self.alignment.scale
        threshold = float(np.clip(1 / spacing.max(), _LOWEST_THRESHOLD, 0.5))
        points = geometry.transform(self._to_atlas, voxels)
        on_right = sides_by_midline(points, right > 0.5)
        return Prediction(where, probabilities, on_right, threshold, spacing=spacing)

    def predict_all(self, where: Array, earlier: Prediction) -> Prediction:
        """Classify the voxels of `where`, but take those that `earlier` has from it."""
        probabilities = np.empty((len(earlier.probabilities), where.sum()), np.float32)
        on_right = np.empty(where.sum(), bool)
        beyond = where & ~earlier.where
        for part in [earlier, self.predict(beyond)] if beyond.any() else [earlier]:
            probabilities[:, part.where[where]] = part.probabilities[:, where[part.where]]
            on_right[part.where[where]] = part.on_right[where[part.where]]
        return replace(
            earlier, where=where, probabilities=probabilities, on_right=on_right, core=None
        )


def warm_up(model: Model) -> None:
    """Fill the model's caches, which need no scan."""
    model.atlas.prior_on(_input_grid(model).coarsened(2))
    _ = model.atlas_tissues


def _input_grid(model: Model) -> Grid:
    """Place the segmenter's grid in atlas space so that its prior needs no interpolation."""
    atlas, (low, high) = model.atlas.grid, model.atlas.grid.bounds()
    spacing, multiple = (
        model.spec.networks['segmenter'].spacing,
        model.networks['segmenter'].size_multiple,
    )
    grid = Grid.around(low + _TRIM, high - _TRIM, spacing, multiple)
    start = (np.linalg.inv(atlas.affine) @ grid.coarsened(2).affine)[:3, 3].round(3)
    return grid.moved(geometry.make_affine(np.eye(3), atlas.affine[:3, :3] @ -(start % 1)))
