"""Read scans into one axis order, and put results back on each scan's own grid."""

import gzip
import os
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel import orientations
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet._files import atomic_path, split_image_name
from bids_unet._geometry import Array, Grid, make_affine, nearest_index

_READ_ERRORS = (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError)
_MM_PER_UNIT = {'meter': 1000.0, 'micron': 0.001}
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
    doubts: tuple[str, ...]  # what the header leaves uncertain

    @property
    def linear(self) -> Array:
        """The direction and length, in millimetres, of each of the file's voxel axes."""
        axes, signs = self.stored.T
        return np.asarray(self.grid.affine[:3, axes.astype(int)] * signs)

    def with_linear(self, linear: Array, *corrections: str) -> 'Scan':
        """The same voxels, taken to have another geometry than the header's."""
        voxels, grid, stored = _to_ras(self._as_stored(self.voxels), linear)
        corrections = (*self.corrections, *corrections)
        return replace(self, voxels=voxels, grid=grid, stored=stored, corrections=corrections)

    def covers(self, grid: Grid) -> Array:
        """Which voxels of a grid in the same space lie in the field of view."""
        return nearest_index(self.grid.shape, self.grid.voxels_of(grid.points()))[1]

    def values_of(self, image: SpatialImage) -> Array:
        """The inverse of `image_of`."""
        return self.in_own_order(np.asanyarray(image.dataobj))

    def in_own_order(self, stored_values: Array) -> Array:
        return np.asarray(orientations.apply_orientation(stored_values, self.stored))

    def _as_stored(self, values: Array) -> Array:
        back = orientations.ornt_transform(_RAS, self.stored)
        return np.asarray(orientations.apply_orientation(values, back))

    def image_of(self, values: Array) -> nb.Nifti1Image:
        """Wrap values on this scan's voxels in its stored axis order, qform and sform."""
        values = self._as_stored(values)
        source = self.original.header
        header = type(source)()
        header.set_data_shape(values.shape)
        header.set_data_dtype(values.dtype)
        for field in _GEOMETRY_FIELDS:
            header[field] = source[field]
        header['pixdim'][:4] = source['pixdim'][:4]
        return type(self.original)(values, header.get_best_affine(), header)


def load_image(path: str | os.PathLike[str]) -> SpatialImage:
    if not os.path.isfile(path):
        if os.path.islink(path):
            raise BidsUnetError(
                f'{path}: is a link to a missing file. In a DataLad dataset, run `datalad get`.'
            )
        raise BidsUnetError(f'{path}: no such file. Check the path.')
    try:
        image = nb.load(path)
    except _READ_ERRORS as error:
        raise _unreadable(path, error) from error
    if not isinstance(image, SpatialImage):
        raise BidsUnetError(f'{path}: is not a volume. Give a NIfTI or MGZ image.')
    return image


def save_image(image: nb.Nifti1Image, path: Path) -> Path:
    with atomic_path(path) as partial:
        image.to_filename(partial)
    return path


def read_scan(image: SpatialImage) -> Scan:
    name = image.get_filename() or 'The image'
    corrections: list[str] = []
    voxels = _read_volume(image, name, corrections)
    linear, original = affine_in_mm(image, name)[:3, :3], _as_nifti(image)
    if (units := original.header.get_xyzt_units()[0]) in _MM_PER_UNIT:
        corrections.append(f'Voxel sizes were converted from {units}s to millimetres.')
    doubts = _header_doubts(original)
    return Scan(name, *_to_ras(voxels, linear), original, tuple(corrections), doubts)


def affine_in_mm(image: SpatialImage, name: str) -> Array:
    affine = image.affine
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise BidsUnetError(
            f'{name}: the header has no valid geometry. Convert the scan again, or set its sform.'
        )
    nifti = _as_nifti(image)
    scale = _MM_PER_UNIT.get(nifti.header.get_xyzt_units()[0], 1.0)
    return np.asarray(make_affine(scale * np.eye(3)) @ nifti.affine)


def read_voxels(image: SpatialImage, name: str) -> Array:
    if len(image.shape) < 3:
        raise BidsUnetError(f'{name}: has shape {image.shape}. Give a 3D image.')
    try:
        voxels = np.asanyarray(image.dataobj)
        if name.endswith('.gz') and nb.is_proxy(image.dataobj):
            _verify_gzip(name)
    except _READ_ERRORS as error:
        raise _unreadable(name, error) from error
    if voxels.dtype.kind not in 'biuf':
        raise BidsUnetError(f'{name}: has colour or complex voxels. Give a magnitude image.')
    return voxels


def _to_ras(voxels: Array, linear: Array) -> tuple[Array, Grid, Array]:
    stored = orientations.io_orientation(make_affine(linear))
    linear = linear @ orientations.inv_ornt_aff(stored, voxels.shape)[:3, :3]
    voxels = np.ascontiguousarray(orientations.apply_orientation(voxels, stored))
    affine = make_affine(linear, linear @ (1 - np.array(voxels.shape)) / 2)
    return voxels, Grid(voxels.shape, affine), stored


def _as_nifti(image: SpatialImage) -> nb.Nifti1Image:
    kind = nb.Nifti2Image if isinstance(image.header, nb.Nifti2Header) else nb.Nifti1Image
    if isinstance(image.header, nb.Nifti1Header):
        converted = kind(image.dataobj, image.affine, image.header)
        return kind(image.dataobj, converted.header.get_best_affine(), converted.header)
    converted = kind(image.dataobj, image.affine)
    converted.header.set_xyzt_units('mm')
    return converted


def _unreadable(name: object, error: Exception) -> BidsUnetError:
    cause = ' '.join(str(error).split())
    return BidsUnetError(
        f'{name}: is truncated, damaged or not an image ({cause}). Copy or convert it again.'
    )


def _read_volume(image: SpatialImage, name: str, corrections: list[str]) -> Array:
    if len(image.shape) < 3 or min(image.shape[:3]) < _MIN_SLICES:
        raise BidsUnetError(
            f'{name}: has shape {image.shape}. Give a 3D scan of at least {_MIN_SLICES} slices.'
        )
    voxels = read_voxels(image, name)
    voxels = voxels.astype(np.float32).reshape((*voxels.shape[:3], -1), order='F')
    invalid = ~np.isfinite(voxels)
    if invalid.any():
        voxels[invalid] = 0
        corrections.append(f'{invalid.sum()} NaN or infinite voxels were read as 0.')
    if voxels.shape[3] > 1 and (unweighted := _unweighted_volumes(name, voxels.shape[3])):
        voxels = voxels[..., unweighted]
        corrections.append(f'The mean of the {len(unweighted)} b=0 volumes was segmented.')
    elif voxels.shape[3] > 1:
        corrections.append(f'The mean of {voxels.shape[3]} volumes was segmented.')
    voxels = voxels.mean(3)
    if voxels.min() == voxels.max():
        raise BidsUnetError(
            f'{name}: is blank (every voxel is {voxels.flat[0]:g}). Convert the scan again.'
        )
    return np.asarray(voxels)


def _unweighted_volumes(name: str, count: int) -> list[int]:
    """Those of a diffusion scan, by the .bval file beside it."""
    path = Path(name)
    try:
        weights = np.array(path.with_name(f'{split_image_name(path)[0]}.bval').read_text().split())
        return np.flatnonzero(weights.astype(float).reshape(count) <= _MAX_B0).tolist()
    except (OSError, ValueError):
        return []


def _verify_gzip(path: str) -> None:
    """Read to the checksum, which nibabel stops short of: damage can decompress to nonsense."""
    with gzip.open(path) as stream:
        while stream.read(1 << 24):
            pass


def _header_doubts(image: nb.Nifti1Image) -> tuple[str, ...]:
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
