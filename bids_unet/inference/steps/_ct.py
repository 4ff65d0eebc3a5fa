"""Recognise a CT by its intensities, show it as an MR image looks, and keep out its bone."""

from dataclasses import replace

import numpy as np

from bids_unet.image._geometry import Array, fill_holes, largest_component
from bids_unet.image._intensity import thinned
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._labelling import Labelling

# In Hounsfield units.
_AIR, _BRAIN, _BONE = -1000.0, 32.0, 150.0
_WINDOW = (-20.0, 85.0)
_NEAR_BRAIN, _DENSE_BONE = 40.0, 350.0
# Shares of the head. No MR image has all its soft tissue within 4% of one intensity.
_LEAST_SOFT_TISSUE, _LEAST_BONE = 0.3, 0.03


def prepare_ct(scan: Scan) -> tuple[Scan, Array | None]:
    """Return the scan for the networks and, if it is a CT, its bone in the file's axis order."""
    if (units := _in_hounsfield_units(scan)) is None:
        return scan, None
    return _soft_tissue_view(scan, units), scan.as_stored(units > _BONE)


def without_bone(labelling: Labelling, bone: Array) -> Labelling:
    """Take the skull out of a mask. Calcifications within the brain stay."""
    mask = fill_holes(largest_component(labelling.mask & ~bone)) & labelling.mask
    none = np.zeros(0)
    return replace(labelling, mask=mask, three=none, five=none, regions=none)


def _in_hounsfield_units(scan: Scan) -> Array | None:
    """Return the scan on that scale, whatever it was saved on, or None if it is no CT.

    Its air must already be 0.
    """
    sample = thinned(scan.voxels)
    head = sample[sample > 0.15 * np.percentile(sample, 99)]
    if not head.size or (middle := np.median(head)) <= 0:
        return None
    near = head[np.abs(head / middle - 1) < 0.05]
    per_unit = np.float32((np.median(near) if near.size else middle) / (_BRAIN - _AIR))
    units = head / per_unit + _AIR
    is_soft, is_bone = np.abs(units - _BRAIN) < _NEAR_BRAIN, units > _DENSE_BONE
    # A saturated or stripped image has a narrow peak too, but no wide range of bone above it.
    has_bone = is_bone.mean() > _LEAST_BONE and np.std(units[is_bone]) > _BONE
    if is_soft.mean() < _LEAST_SOFT_TISSUE or not has_bone:
        return None
    return np.asarray(scan.voxels / per_unit + np.float32(_AIR))


def _soft_tissue_view(scan: Scan, units: Array) -> Scan:
    """Spread the soft tissues over the whole range, and make bone dark."""
    low, high = _WINDOW
    voxels = (units.clip(low, high) - low) * ((_BONE - units) / (_BONE - high)).clip(0, 1)
    note = 'The image is a CT, so it was segmented in a window for soft tissue, with dark bone.'
    return scan.with_voxels(voxels.astype(np.float32), note)
