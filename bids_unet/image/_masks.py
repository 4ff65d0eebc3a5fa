"""Read a mask or labels that an editor saved for a scan."""

from itertools import product

import numpy as np
from nibabel import orientations
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array, make_affine
from bids_unet.image._io import check_size, count_values, read_volumes
from bids_unet.image._orientation import as_text, voxel_sizes
from bids_unet.image._scan import Scan, affine_in_mm

_TOLERANCE = 0.05  # of a voxel, at the corners: editors round the header's numbers
_AS_STORED = orientations.axcodes2ornt('RAS')
_BINARY = 'Save it with 1 in the brain and 0 elsewhere.'


def read_mask(scan: Scan, image: SpatialImage) -> Array:
    """Read a brain mask, and return it in the axis order of the scan's file."""
    name = image.get_filename() or 'The mask'
    # Scaled integers miss 0 and 1 by a little.
    values = read_labels(scan, image, name).round(3)
    mask = values != 0
    if not mask.any():
        raise BidsUnetError(f'{name}: is empty, as every voxel is 0. {_BINARY}')
    if len(levels := np.unique(values[mask])) > 1 or levels[0] < 0:
        raise BidsUnetError(
            f'{name}: is not a mask, as it holds {len(levels)} value{"s" * (len(levels) > 1)} '
            f'besides 0, from {levels[0]:g} to {levels[-1]:g}. {_BINARY}'
        )
    if mask[np.ix_(*[(0, -1)] * 3)].all():
        raise BidsUnetError(
            f'{name}: is not a brain mask, as it fills every corner of the image. {_BINARY}'
        )
    return np.asarray(mask)


def read_labels(scan: Scan, image: SpatialImage, name: str) -> Array:
    """Read an image of the scan's voxels, in any axis order, into that of the scan's file."""
    check_size(image, name)
    if (volumes := count_values(image) // count_values(image, 3)) > 1:
        raise BidsUnetError(f'{name}: has {volumes} volumes. Save it as one 3D image.')
    order = _axis_order(scan, image, name)
    (values,) = read_volumes(image, name)
    values = np.nan_to_num(values.astype(np.float32))
    return np.asarray(orientations.apply_orientation(values, order))


def _axis_order(scan: Scan, image: SpatialImage, name: str) -> Array:
    """Find the swaps and flips that put the image's voxels on the scan's."""
    affine, shape, wanted = affine_in_mm(image, name), image.shape[:3], scan.original.shape[:3]
    corners = np.array([(*corner, 1) for corner in product(*((0, n - 1) for n in shape))]).T
    found, frames = [], _frames(scan)
    for frame in frames:
        onto_scan = np.linalg.inv(frame) @ affine
        order = orientations.io_orientation(onto_scan)
        if np.isnan(order).any() or tuple(np.take(shape, order[:, 0].argsort())) != wanted:
            continue
        exact = np.linalg.inv(orientations.inv_ornt_aff(order, shape))
        if np.abs((onto_scan - exact) @ corners).max() < _TOLERANCE:
            found.append(order)
    if found:
        # Where the qform mirrors the sform, both fit, and the editor has moved no voxel.
        return np.asarray(min(found, key=lambda order: not np.array_equal(order, _AS_STORED)))
    own, other = _describe(shape, affine), _describe(wanted, frames[0])
    cause = f'it has {own}, not {other}' if own != other else 'its origin or its axes differ'
    raise BidsUnetError(
        f'{name}: is not on the grid of {scan.name}: {cause}. Edit it on that scan, or resample '
        'it to that grid with nearest neighbours.'
    )


def _frames(scan: Scan) -> list[Array]:
    """List the affines that an editor may give the scan: some read the qform, or ignore units."""
    original = scan.original
    in_mm = affine_in_mm(original, scan.name)
    frames = [in_mm, original.affine]
    try:
        qform, _ = original.header.get_qform(coded=True)
    except (ValueError, HeaderDataError):
        return frames
    if qform is not None and np.isfinite(qform).all() and np.linalg.det(qform):
        scale = voxel_sizes(in_mm[:3, :3])[0] / voxel_sizes(original.affine[:3, :3])[0]
        frames.append(make_affine(scale * np.eye(3)) @ qform)
    return frames


def _describe(shape: tuple[int, ...], affine: Array) -> str:
    return f'{" x ".join(map(str, shape))} voxels of {as_text(voxel_sizes(affine[:3, :3]))}'
