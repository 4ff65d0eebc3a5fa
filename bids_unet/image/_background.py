"""Make the air dark, as the networks expect: undo padding, an offset or MP2RAGE's noise."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.image._intensity import thinned
from bids_unet.image._padding import remove_padding
from bids_unet.image._scan import Scan

# Shares of the range of intensities.
_OFFSET = 0.05
_MID_GRAY = (0.35, 0.65)
_NOISY = 0.22  # the mean step between neighbours: about 0.1 in tissue, and 0.35 in UNI's air
_AIR_DIMMING = 0.95
_CORNER = 0.15  # of each side
_INV2_FLOOR = 3  # times its noise


def darken_background(scan: Scan, second_inversion: Callable[[], Scan | None]) -> Scan:
    scan = _remove_offset(remove_padding(scan))
    if not _is_uni(scan.voxels):
        return scan
    if other := second_inversion():
        signal = remove_padding(other).voxels
        floor = _INV2_FLOOR * np.median(np.concatenate([part.ravel() for part in _corners(signal)]))
        power = np.square(signal)
        weights, source = power / (power + np.float32(floor**2 + 1e-30)), 'the second inversion'
    else:
        roughness = ndimage.uniform_filter(_steps(scan.voxels), 3) / _highest(scan.voxels)
        # Edges are rough too, but thin.
        weights = 1 - _AIR_DIMMING * ndimage.binary_opening(roughness > _NOISY).astype(np.float32)
        source = 'its roughness, as no second inversion was found'
    note = f'The noisy background of an MP2RAGE UNI image was suppressed by {source}.'
    return scan.with_voxels(scan.voxels * weights, note)


def _remove_offset(scan: Scan) -> Scan:
    """Shift the air to 0. A few negative voxels, as interpolation leaves them, are no offset."""
    sample = thinned(scan.voxels)
    is_stripped = np.mean(sample == 0) > 0.2
    sample = sample[sample != 0] if is_stripped else sample
    if not sample.size:
        return scan
    low, tenth, high = np.percentile(sample, [0.5, 10, 99.5]).tolist()
    if tenth > -_OFFSET * (high - low) and (is_stripped or low < high - low):
        return scan
    # Solid blocks of zeros are padding, or were NaN. Lone zeros are tissue.
    is_air = scan.voxels == 0 if is_stripped else ndimage.binary_opening(scan.voxels == 0)
    voxels = np.where(is_air, 0, (scan.voxels - low).clip(0))
    note = f'Intensities were shifted by {-low:+.4g} for the segmentation, so that air is 0.'
    return scan.with_voxels(voxels, note)


def _is_uni(voxels: Array) -> bool:
    """Tell whether the corners, which are air, hold mid-gray noise and the middle does not."""
    high = _highest(voxels)
    noisy = [
        _MID_GRAY[0] * high < part.mean() < _MID_GRAY[1] * high
        and _steps(part).mean() > _NOISY * high
        for part in _corners(voxels)
    ]
    middle = voxels[tuple(slice(3 * size // 8, 5 * size // 8) for size in voxels.shape)]
    return sum(noisy) >= 2 and bool(_steps(middle).mean() < _NOISY * high)


def _corners(voxels: Array) -> list[Array]:
    sides = [max(int(_CORNER * size), 2) for size in voxels.shape]
    x, y, z = ((slice(side), slice(-side, None)) for side in sides)
    return [voxels[i, j, k] for i in x for j in y for k in z]


def _steps(voxels: Array) -> Array:
    """Return the mean absolute difference from the six neighbours."""
    total = np.zeros_like(voxels)
    for axis in range(3):
        steps = np.moveaxis(np.abs(np.diff(voxels, axis=axis)), axis, 0)
        along = np.moveaxis(total, axis, 0)
        along[1:] += steps
        along[:-1] += steps
    return total / 6


def _highest(voxels: Array) -> float:
    return float(np.percentile(thinned(voxels), 99.5))
