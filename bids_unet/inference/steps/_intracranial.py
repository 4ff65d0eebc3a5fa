"""Outline the inside of the skull, round a brain that has been found."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._registration import register
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.inference.steps._predict import predict
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._select import find_intracranial_model
from bids_unet.models._store import Model, cached_model

# In atlas units. The skull lies within the first of the brain, and the scalp in the second.
_WIDEST_GAP = 16.0
_SCALP = (6.0, 20.0)
_MARGIN = 6.0  # round the atlas
_SIGNAL = 0.08  # of the reference structure's intensity
_BLANK = 0.005
_LEAST_SCALP = 0.15  # the share of that shell with signal, which stripping takes to about 0
_MOST_CUT = 0.02
# Over a half, as the label maps' fluid takes in some of the inner table.
_THRESHOLD = 0.7
_NONE = 'There is no intracranial mask, as'


class Cavity(NamedTuple):
    mask: Array | None = None  # on the scan's voxels
    model: Model | None = None  # that outlined it
    omission: str = ''  # why there is no mask, for a species that could have one


def find_cavity(host: Model, alignment_result: AlignmentResult, labelling: Labelling) -> Cavity:
    """Outline all that lies within the skull's inner table, which always holds the brain mask."""
    if not (folder := find_intracranial_model(host.spec)):
        return Cavity()
    if omission := _why_not(alignment_result):
        return Cavity(omission=omission)
    model, scan = cached_model(folder, str(host.device)), alignment_result.aligned.scan
    inside, grid = _predict_inside(model, host, alignment_result, labelling)
    around = grid.cropped(geometry.bounding_box(inside > _THRESHOLD, 1))
    box = scan.grid.box_round(around)
    mask = labelling.mask.copy()
    mask[box] |= geometry.sample_on_grid(inside, grid, scan.grid.cropped(box)) > _THRESHOLD
    return Cavity(mask, model)


def no_cavity_in_a_strange_head(host: Model) -> Cavity:
    """Trust no outline of the skull where the brain was found only by stripping the head."""
    omission = f'{_NONE} the model needed the supplied mask to find the brain in this head.'
    return Cavity(omission=omission) if find_intracranial_model(host.spec) else Cavity()


def _why_not(alignment_result: AlignmentResult) -> str:
    _, aligned, estimate, _ = alignment_result
    image = aligned.bias.correct(estimate.image, estimate.grid)
    expected = geometry.resample(aligned.prior[0], aligned.grid.coarsened(2), estimate.grid) < 0.5
    expected &= ndimage.binary_erosion(expected)
    distance = ndimage.distance_transform_edt(
        estimate.probabilities[0] > 0.5, estimate.grid.spacing / aligned.alignment.scale
    )
    scalp = image[(distance > _SCALP[0]) & (distance < _SCALP[1]) & estimate.seen]
    if not scalp.size or np.mean(scalp > _SIGNAL) < _LEAST_SCALP:
        return f'{_NONE} the scan shows no head round the brain. Give the scan before stripping.'
    # A slab that was resampled into a larger volume is blank where it was cut.
    if (cut := np.mean((~estimate.seen | (image < _BLANK))[expected])) > _MOST_CUT:
        return f'{_NONE} the scan leaves out about {cut:.0%} of the brain. Give a whole head.'
    return ''


def _predict_inside(
    model: Model, host: Model, alignment_result: AlignmentResult, labelling: Labelling
) -> tuple[Array, Grid]:
    """Return the probability of lying inside the skull, and its grid in the scan's space."""
    _, aligned, estimate, _ = alignment_result
    alignment, network = aligned.alignment, model.networks['segmenter']
    if model.spec.atlas_affine != host.spec.atlas_affine:
        maps = tissue_maps(estimate.probabilities, host.spec.structures)
        target = (model.atlas_tissues, model.atlas.grid)
        alignment = register(maps, estimate.grid, *target, alignment.from_atlas, estimate.seen)
    low, high = model.atlas.grid.bounds()
    spacing = model.spec.networks['segmenter'].spacing
    in_atlas = Grid.around(low - _MARGIN, high + _MARGIN, spacing, network.size_multiple)
    grid, scan = in_atlas.moved(alignment.from_atlas), aligned.scan
    image = aligned.bias.correct(geometry.resample(scan.voxels, scan.grid, grid), grid)

    brain = found = geometry.resample(1 - estimate.probabilities[0], estimate.grid, grid) > 0.5
    if labelling.is_supplied:  # what the user took out may lie on either side of the skull
        brain = geometry.resample(labelling.mask, scan.grid, grid) > 0.5
    core = ndimage.binary_erosion(geometry.fill_holes(brain), iterations=2)
    shell = (ndimage.distance_transform_edt(~(brain | found), spacing) < _WIDEST_GAP) & ~core
    prior = model.atlas.prior_on(in_atlas.coarsened(2))
    probabilities, _ = predict(network, image, prior, np.argwhere(shell), image[shell])
    inside = core.astype(np.float32)
    inside[shell] = 1 - probabilities[0]
    inside = ndimage.gaussian_filter(inside, 0.5)
    solid = geometry.fill_holes(geometry.largest_component(brain | (inside > _THRESHOLD)))
    return np.where(solid, inside.clip(_THRESHOLD + 0.01), inside.clip(0, _THRESHOLD)), grid
