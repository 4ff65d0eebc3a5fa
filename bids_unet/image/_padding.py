"""Replace the constant that scanners and converters write outside the field of view."""

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.image._intensity import thinned
from bids_unet.image._scan import Scan

_ON_THE_FACES = 0.02  # the least share of the volume's faces that padding fills
# Shares of the range of the other intensities.
_BELOW_AIR = 0.05
_FAR_OUT = 1.5
_AIR_SPREAD = 0.1  # the darkest tenth of the voxels is this narrow if it is air


def remove_padding(scan: Scan) -> Scan:
    """Give padding, such as -32768, 65535 or a CT's -2000, the intensity of air."""
    for value, is_on_faces in _candidates(scan.voxels).items():
        sample = thinned(scan.voxels)
        # Interpolation blends the padding into its neighbours.
        others = sample[~ndimage.binary_dilation(np.isclose(sample, value, 0.01, 0))]
        if not others.size:
            continue
        low, tenth, high = np.percentile(others, [0.5, 10, 99.5]).tolist()
        span = high - low
        has_air = tenth - low < _AIR_SPREAD * span
        air = np.float32(low if has_air else min(low, 0))
        # The background of a stripped scan is darker than its brain too, but is its air.
        gap = _BELOW_AIR if has_air and is_on_faces else _FAR_OUT
        if span and value < low - gap * span and (value < 0 or has_air):
            is_padding = scan.voxels < air - _BELOW_AIR * span
        elif span and value > high + _FAR_OUT * span and is_on_faces:
            rim = ndimage.binary_dilation(scan.voxels == value, iterations=2)
            is_padding = rim & (scan.voxels > high)
        else:
            continue
        note = (
            f'Voxels of {value:g} ({is_padding.mean():.1%} of the image) were taken as padding, '
            'and segmented as air.'
        )
        scan = scan.with_voxels(np.where(is_padding, air, scan.voxels), note)
    return scan


def _candidates(voxels: Array) -> dict[float, bool]:
    """Return the values that may be padding, and whether each fills much of the faces."""
    faces = [np.moveaxis(voxels, axis, 0)[end, ::2, ::2] for axis in range(3) for end in (0, -1)]
    values, counts = np.unique(np.concatenate([face.ravel() for face in faces]), return_counts=True)
    common = values[counts > _ON_THE_FACES * counts.sum()].tolist()
    # Only the extremes of those can lie beyond the air and the head.
    found = {float(voxels.min()): False} | dict.fromkeys(common[:1] + common[-1:], True)
    found.pop(0.0, None)
    return found
