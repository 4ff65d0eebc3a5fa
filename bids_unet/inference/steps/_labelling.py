"""Turn class probabilities into a mask, tissues and regions that agree with one another."""

from dataclasses import dataclass, replace

import numpy as np

from bids_unet.image._geometry import Array, Box, bounding_box, fill_holes, largest_component
from bids_unet.image._rounding import round_maps, round_nested_maps
from bids_unet.inference.steps._segmenter import Prediction
from bids_unet.inference.steps._smoothing import above_in_slices, smooth_within
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._labels import FIVE_TO_THREE, THREE_TISSUES, Structures, tissue_codes
from bids_unet.utils._threads import map_in_threads

_FLUID = 4  # its row among the five tissues


@dataclass(frozen=True)
class Labelling:
    """Every array but `mask` and `brain_map` has a last axis along the voxels of the mask.

    That axis is empty if only a mask was asked for.
    """

    mask: Array
    three: Array
    five: Array
    regions: Array
    three_maps: Array
    five_maps: Array
    brain_map: Array  # the probability of brain, at every voxel of the scan
    lesions: Array | None = None
    on_right: Array | None = None
    own_mask: Array | None = None  # the model's, if the user supplied `mask`

    @property
    def is_supplied(self) -> bool:
        return self.own_mask is not None

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def doubtful_voxels(self) -> float:
        """How many the network expects to be on the wrong side of the outline."""
        brain = self.brain_map[self.brain_map > 0]
        return float(np.minimum(brain, 1 - brain).sum())

    def rounded_three_maps(self) -> Array:
        """Give the maps as they are published."""
        return round_maps(self.three_maps) if self.three_maps.size else self.three_maps

    def rounded_five_maps(self) -> Array:
        if not self.five_maps.size:
            return self.five_maps
        return round_nested_maps(self.five_maps, np.array(FIVE_TO_THREE) - 1, self.three_maps)

    def spread(self, values: Array, box: Box = ()) -> Array:
        """Put such an array on the scan's grid, or a box of it that holds the mask.

        Any first axis is moved to the end.
        """
        mask = self.mask[box]
        volume = np.zeros(mask.shape + values.shape[:-1], values.dtype)
        volume[mask] = values.T
        return volume


def outline(prediction: Prediction) -> Labelling:
    """Decide the brain mask alone, without tissues. One that was supplied stays as it is."""
    if prediction.own_mask is not None:
        return supplied_outline(prediction.where, prediction.own_mask)
    mask, brain_map = (np.zeros(prediction.where.shape, kind) for kind in (bool, np.float32))
    possible = prediction.where if prediction.core is None else prediction.where | prediction.core
    box = bounding_box(possible)
    brain_map[box][prediction.where[box]] = 1 - prediction.probabilities[0]
    if prediction.core is not None:
        brain_map[box][prediction.core[box]] = 1
    brain = above_in_slices(brain_map[box], prediction.spacing, prediction.threshold)
    mask[box] = fill_holes(largest_component(brain)) & possible[box]
    none = np.zeros(0)
    return Labelling(mask, none, none, none, none, none, brain_map)


def supplied_outline(mask: Array, own_mask: Array) -> Labelling:
    """Wrap the user's mask, of which there is no doubt."""
    none = np.zeros(0)
    return Labelling(mask, none, none, none, none, none, mask.astype(np.float32), own_mask=own_mask)


def label_voxels(prediction: Prediction, structures: Structures) -> Labelling:
    """Decide the mask and three tissues first, and then each finer label within the coarser one."""
    found = outline(prediction)
    mask, brain_map = found.mask, found.brain_map
    kept = mask[prediction.where]
    probabilities = np.empty((len(prediction.probabilities), found.size), np.float32)
    pairs = zip(probabilities, prediction.probabilities, strict=True)
    map_in_threads(lambda pair: np.copyto(pair[0], pair[1][kept]), pairs)
    on_right = prediction.on_right[kept]
    if mask.any():
        smooth_within(probabilities, mask, prediction.spacing)
    labelling = label_within(mask, brain_map, probabilities, on_right, structures)
    return replace(labelling, own_mask=found.own_mask)


def label_within(
    mask: Array,
    brain_map: Array,
    probabilities: Array,
    on_right: Array,
    structures: Structures,
    allowed: Array | None = None,
) -> Labelling:
    """Label each voxel from the classes that are `allowed` there. Its maps come from all."""
    three_maps, five_maps = three_scores, five_scores = tissue_probabilities(
        probabilities, structures
    )
    if allowed is not None:
        probabilities = probabilities * allowed
        three_scores, five_scores = tissue_probabilities(probabilities, structures)
    three = _best_row(three_scores, np.arange(len(three_scores))) + np.uint8(1)
    five = (_best_within(five_scores, np.array(FIVE_TO_THREE), three) + 1).astype(np.uint8)
    classes = _best_within(probabilities, np.array(tissue_codes(structures)), five)

    sided = [(s.region * 2 + (0, 0))[:2] for s in structures.values()]
    codes = np.array([(0, 0), *sided], np.int32)
    regions = codes[classes, on_right.astype(int)]
    regions = regions.astype(np.int16 if codes.max() < 2**15 else np.int32)
    three_maps = three_maps.clip(0, 1)
    return Labelling(mask, three, five, regions, three_maps, five_maps, brain_map, None, on_right)


def tissue_probabilities(probabilities: Array, structures: Structures) -> tuple[Array, Array]:
    """Return the probability maps of the three tissues, and those of the five."""
    five = tissue_maps(probabilities, structures)
    # What looks like background inside the mask is the fluid of a sulcus or cistern.
    five[_FLUID] += probabilities[0]
    five /= five.sum(0)
    parents = np.array(FIVE_TO_THREE)
    return np.stack([five[parents == label.code].sum(0) for label in THREE_TISSUES]), five


def _best_within(maps: Array, parents: Array, chosen: Array) -> Array:
    """Pick the likeliest row of `maps` among those whose parent was chosen, or else 0."""
    best = np.zeros(len(chosen), np.uint8)
    for parent in np.unique(parents):
        np.copyto(best, _best_row(maps, np.flatnonzero(parents == parent)), where=chosen == parent)
    return best


def _best_row(maps: Array, rows: Array) -> Array:
    """Find the row with the largest value, one row at a time, as `argmax` is slow on that axis."""
    best, highest = np.full(maps.shape[1], rows[0], np.uint8), maps[rows[0]]
    for row in rows[1:]:
        best = np.maximum(best, np.uint8(row) * (maps[row] > highest))
        highest = np.maximum(highest, maps[row])
    return best
