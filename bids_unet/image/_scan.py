"""Read scans into one axis order, and put results back on each scan's own grid."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel import orientations
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._companions import find_bval
from bids_unet.image._geometry import Array, Box, Grid, make_affine, nearest_index
from bids_unet.image._io import check_size, read_volumes
from bids_unet.image._orientation import axis_codes, voxel_sizes
from bids_unet.utils._files import read_user_text

_MM_PER_UNIT = {'meter': 1000.0, 'micron': 0.001}
_SPACE_BITS, _TIME_BITS = 0o07, 0o70  # of xyzt_units
_RAS = orientations.axcodes2ornt('RAS')
_MIN_SLICES = 8
_MAX_B0 = 50
_GEOMETRY_FIELDS = (
    *('qform_code', 'quatern_b', 'quatern_c', 'quatern_d', 'qoffset_x', 'qoffset_y', 'qoffset_z'),
    *('sform_code', 'srow_x', 'srow_y', 'srow_z', 'xyzt_units', 'dim_info'),
)


@dataclass(frozen=True)
class Scan:
    """A volume with its axes in the order nearest to RAS, however it was stored.

    The grid is in millimetres from the volume's centre. It holds no trace of the stored axis
    order, not even a rounding error, so every order gives the same result.
    """

    name: str
    voxels: Array
    grid: Grid
    stored: Array  # the file's axes, as a nibabel orientation
    original: nb.Nifti1Image
    corrections: tuple[str, ...]  # how the file was read, where that was not as it stood
    caveats: tuple[str, ...]  # what the header leaves uncertain
    unprepared: Array | None = None  # in the file's axis order, if `voxels` were changed

    @property
    def as_read(self) -> Array:
        return self.voxels if self.unprepared is None else self.in_own_order(self.unprepared)

    def with_voxels(self, voxels: Array, correction: str) -> 'Scan':
        """Give other intensities for the networks. Outputs keep those that were read."""
        unprepared, corrections = self.as_stored(self.as_read), (*self.corrections, correction)
        return replace(self, voxels=voxels, corrections=corrections, unprepared=unprepared)

    @property
    def linear(self) -> Array:
        """The direction and length, in millimetres, of each of the file's voxel axes."""
        axes, signs = self.stored.T
        return np.asarray(self.grid.affine[:3, axes.astype(int)] * signs)

    def with_linear(self, linear: Array, *corrections: str) -> 'Scan':
        """Return the same voxels, taken to have another geometry than the header's."""
        voxels, grid, stored = _to_ras(self.as_stored(self.voxels), linear)
        corrections = (*self.corrections, *corrections)
        return replace(self, voxels=voxels, grid=grid, stored=stored, corrections=corrections)

    def covers(self, grid: Grid) -> Array:
        """Tell which voxels of a grid in the same space lie in the field of view."""
        return nearest_index(self.grid.shape, self.grid.voxels_of(grid.points()))[1]

    def values_of(self, image: SpatialImage) -> Array:
        """Return an image's values in this scan's axis order: the inverse of `image_of`."""
        return self.in_own_order(np.asanyarray(image.dataobj))

    def in_own_order(self, stored_values: Array) -> Array:
        return np.asarray(orientations.apply_orientation(stored_values, self.stored))

    def as_stored(self, values: Array) -> Array:
        back = orientations.ornt_transform(_RAS, self.stored)
        return np.asarray(orientations.apply_orientation(values, back))

    def image_of(self, values: Array, box: Box = ()) -> nb.Nifti1Image:
        """Wrap values on this scan's voxels in its stored axis order, qform and sform.

        With a `box` they are of that alone, and all others are 0.
        """
        stored = np.zeros(self.original.shape[:3] + values.shape[3:], values.dtype, 'F')
        _copy(values, self.in_own_order(stored)[box])
        return on_grid_of(self.original, stored)


def on_grid_of(image: SpatialImage, values: Array) -> nb.Nifti1Image:
    """Wrap values in the image's qform and sform."""
    source = (image if isinstance(image, nb.Nifti1Image) else _as_nifti(image)).header
    # Even for a NIfTI-2 scan, as ITK cannot read that format.
    header = nb.Nifti1Header()
    header.set_data_shape(values.shape)
    header.set_data_dtype(values.dtype)
    for field in _GEOMETRY_FIELDS:
        header[field] = source[field]
    header['pixdim'][:4] = source['pixdim'][:4]
    return nb.Nifti1Image(values, header.get_best_affine(), header)


def read_scan(image: SpatialImage) -> Scan:
    name = image.get_filename() or 'The image'
    corrections: list[str] = []
    voxels = _read_volume(image, name, corrections)
    linear, original = affine_in_mm(image, name)[:3, :3], _as_nifti(image)
    if (units := original.header.get_xyzt_units()[0]) in _MM_PER_UNIT:
        corrections.append(f'Voxel sizes were converted from {units}s to millimetres.')
    if _has_undefined_length_unit(image):
        corrections.append("The header's unit of length is undefined, and was taken as mm.")
    caveats = _header_caveats(original)
    if isinstance(image.header, nb.AnalyzeHeader) and not isinstance(image.header, nb.Nifti1Header):
        caveats = (
            'The Analyze 7.5 format does not record left and right, so its axes were read as '
            f'{axis_codes(linear)}. Check the sides with a marker, or convert the scan to NIfTI '
            'from its DICOM files.',
        )
    return Scan(name, *_to_ras(voxels, linear), original, tuple(corrections), caveats)


def read_on_grid_of(scan: Scan, image: SpatialImage) -> Scan:
    """Read another image of the same voxels, with the geometry that `scan` is taken to have."""
    other = read_scan(image)
    ours, theirs = (affine_in_mm(one.original, one.name) for one in (scan, other))
    if image.shape[:3] != scan.original.shape[:3] or not np.allclose(ours, theirs, 1e-3, 1e-2):
        raise BidsUnetError(
            f'{other.name}: is not on the grid of {scan.name}. Resample it to that.'
        )
    return other.with_linear(scan.linear)


def affine_in_mm(image: SpatialImage, name: str) -> Array:
    affine = image.affine
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise BidsUnetError(
            f'{name}: the header has no valid geometry. Convert the scan again, or set its sform.'
        )
    nifti = _as_nifti(image)
    scale = _MM_PER_UNIT.get(nifti.header.get_xyzt_units()[0], 1.0)
    return np.asarray(make_affine(scale * np.eye(3)) @ nifti.affine)


def _to_ras(voxels: Array, linear: Array) -> tuple[Array, Grid, Array]:
    stored = orientations.io_orientation(make_affine(linear))
    linear = linear @ orientations.inv_ornt_aff(stored, voxels.shape)[:3, :3]
    voxels = orientations.apply_orientation(voxels, stored)
    if not voxels.flags.c_contiguous:
        voxels = _copy(voxels, np.empty(voxels.shape, voxels.dtype))
    affine = make_affine(linear, linear @ (1 - np.array(voxels.shape)) / 2)
    return voxels, Grid(voxels.shape, affine), stored


def _copy(source: Array, target: Array) -> Array:
    """Copy a plane at a time, so that a change of the axes' order stays in the CPU's cache."""
    fastest = [np.abs(one.strides[:3]).argmin() for one in (source, target)]
    axis = next(axis for axis in range(3) if axis not in fastest)
    for plane, place in zip(*(np.moveaxis(one, axis, 0) for one in (source, target)), strict=True):
        place[:] = plane.copy('K')
    return target


def _as_nifti(image: SpatialImage) -> nb.Nifti1Image:
    if isinstance(image.header, nb.Nifti1Header):
        kind = nb.Nifti2Image if isinstance(image.header, nb.Nifti2Header) else nb.Nifti1Image
        converted = kind(image.dataobj, image.affine, image.header)
        converted.header['xyzt_units'] = _defined_units(int(converted.header['xyzt_units']))
        return kind(image.dataobj, converted.header.get_best_affine(), converted.header)
    converted = nb.Nifti1Image(image.dataobj, image.affine)
    converted.set_qform(image.affine, 'aligned', update_affine=False)
    converted.header.set_xyzt_units('mm')
    return converted


def _defined_units(code: int) -> int:
    """Keep the parts of `xyzt_units` that NIfTI defines. nibabel raises an error on the others."""
    parts = (code & _SPACE_BITS, code & _TIME_BITS)
    return sum(part for part in parts if part in nb.nifti1.unit_codes.value_set())


def _has_undefined_length_unit(image: SpatialImage) -> bool:
    code = int(image.header['xyzt_units']) if isinstance(image.header, nb.Nifti1Header) else 0
    return code & _SPACE_BITS != _defined_units(code) & _SPACE_BITS


def _check_coverage(image: SpatialImage, name: str) -> None:
    axis = int(np.argmin(image.shape[:3]))
    if (slices := image.shape[axis]) < _MIN_SLICES:
        thickness = slices * voxel_sizes(affine_in_mm(image, name)[:3, :3])[axis]
        raise BidsUnetError(
            f'{name}: covers only {thickness:.3g} mm, in {slices} slice{"s" * (slices > 1)}. Give '
            f'a 3D scan of at least {_MIN_SLICES} slices that covers most of the brain.'
        )


def _read_volume(image: SpatialImage, name: str, corrections: list[str]) -> Array:
    check_size(image, name)
    _check_coverage(image, name)
    count = math.prod(image.shape[3:])
    unweighted = _unweighted_volumes(Path(name), count) if count > 1 else []
    used, total, invalid = unweighted or range(count), np.zeros(0, np.float32), 0
    for index, stored in enumerate(read_volumes(image, name)):
        if index in used:
            with np.errstate(over='ignore'):
                volume = stored.astype(np.float32)
            if stored.dtype.kind == 'f' and not (is_finite := np.isfinite(volume)).all():
                invalid += volume.size - int(np.count_nonzero(is_finite))
                volume[~is_finite] = 0
            total = total + volume if total.size else volume
    if invalid:
        corrections.append(f'{invalid} NaN or infinite voxels were read as 0.')
    if count > 1:
        which = f'the {len(used)} b=0' if unweighted else count
        corrections.append(f'The mean of {which} volumes was segmented.')
        total /= len(used)
    if total.min() == total.max():
        raise BidsUnetError(
            f'{name}: is blank (every voxel is {total.flat[0]:g}). Convert the scan again.'
        )
    return total


def _unweighted_volumes(path: Path, count: int) -> list[int]:
    """List the b=0 volumes of a diffusion scan, by the .bval file beside it."""
    if not (bval := find_bval(path)):
        return []
    try:
        weights = np.array(read_user_text(bval).split(), float).reshape(count)
    except ValueError:
        return []
    return np.flatnonzero(weights <= _MAX_B0).tolist()


def _header_caveats(image: nb.Nifti1Image) -> tuple[str, ...]:
    sform, _ = image.header.get_sform(coded=True)
    try:
        qform, _ = image.header.get_qform(coded=True)
    except (ValueError, HeaderDataError):
        return ('The qform is invalid, so the sform was used. Check left and right.',)
    if sform is None and qform is None:
        return ('The header has no qform or sform, so LAS was assumed. Check left and right.',)
    if sform is not None and qform is not None and np.linalg.det(qform @ sform) < 0:
        return ('The qform and sform disagree on left and right. The sform was used.',)
    return ()
