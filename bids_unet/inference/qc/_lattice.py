"""A segmentation and all the evidence about it, on one coarse lattice in atlas space."""

from typing import NamedTuple

import numpy as np

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._store import Model

WM, GM = 0, 1  # rows of the five tissues


class Lattice(NamedTuple):
    image: Array  # without its bias
    seen: Array  # which points are in the field of view
    mask: Array
    five: Array  # the codes of the five tissues; all 0 if there are none
    # Maps of the five tissues.
    atlas: Array
    first_look: Array  # the locator's
    first_pass: Array  # the segmenter's, before the atlas was aligned again


def sample_lattice(
    model: Model, alignment_result: AlignmentResult, labelling: Labelling
) -> Lattice:
    """Read everything at the points that the segmenter's first pass classified."""
    localisation, aligned, estimate, _ = alignment_result
    scan, grid = aligned.scan, estimate.grid
    box = geometry.bounding_box(labelling.mask, 1)
    own = scan.grid.cropped(box)
    index, inside = geometry.nearest_index(own.shape, own.voxels_of(grid.points()))
    mask = labelling.mask[box].take(index) & inside
    five = np.zeros(grid.shape, np.uint8)
    if labelling.five.size:
        five = labelling.spread(labelling.five, box).take(index) * inside
    atlas_grid = model.atlas.grid.moved(aligned.alignment.from_atlas)
    return Lattice(
        image=aligned.bias.correct(estimate.image, grid),
        seen=estimate.seen,
        mask=mask,
        five=five,
        atlas=geometry.sample_on_grid(model.atlas_tissues, atlas_grid, grid),
        first_look=_tissues_on(localisation.estimate, grid, model),
        first_pass=tissue_maps(estimate.probabilities, model.spec.structures),
    )


def _tissues_on(estimate: Estimate, grid: Grid, model: Model) -> Array:
    maps = tissue_maps(estimate.probabilities, model.spec.structures)
    return geometry.sample_on_grid(maps, estimate.grid, grid)
