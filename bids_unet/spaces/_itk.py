"""ITK's conventions: where it takes an image's voxels to lie, and its composite transform files."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import h5py
import nibabel as nb
import numpy as np
from nibabel import orientations
from nibabel.spatialimages import HeaderDataError

from bids_unet.image._geometry import Array, Grid, make_affine
from bids_unet.image._scan import Scan
from bids_unet.spaces._field import Field
from bids_unet.utils._files import atomic_path

_LPS = np.diag([-1.0, -1, 1, 1])  # from RAS, and back
_MM_PER_UNIT = {'meter': 1000.0, 'micron': 0.001}
_SCANNER = 1  # a code of the sform
_SKEW = 1e-4  # the most that ITK allows an sform


def itk_affine(header: nb.Nifti1Header) -> Array:
    """Return the affine from voxels to RAS millimetres, as ITK and so ANTs read a NIfTI header.

    It differs from nibabel's affine only if the sform, qform, pixdim and units are at odds.
    """
    sform, sform_code = header.get_sform(coded=True)
    try:
        qform, _ = header.get_qform(coded=True)
    except (ValueError, HeaderDataError):
        qform = None
    sizes = np.abs(header['pixdim'][1:4]).astype(float)
    if sform is None and qform is None:
        affine = _LPS @ make_affine(np.diag(sizes))
    else:
        takes_sform = qform is None or (sform_code == _SCANNER and _is_square(sform))
        affine = sform if takes_sform else qform
        if not (_is_square(affine) and np.isfinite(sizes).all() and sizes.all()):
            return np.asarray(header.get_best_affine())  # ITK refuses the file
        affine = make_affine(_directions(affine) * sizes, affine[:3, 3])
    scale = _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1.0)
    return np.asarray(make_affine(scale * np.eye(3)) @ affine)


def is_read_alike(header: nb.Nifti1Header) -> bool:
    """Tell whether ITK and nibabel put every voxel in the same place, to a tenth of its size."""
    grid = Grid(header.get_data_shape()[:3], header.get_best_affine())
    apart = grid.corners() - Grid(grid.shape, itk_affine(header)).corners()
    return bool(np.abs(apart).max() < 0.1 * grid.spacing.min())


def voxels_to_world(scan: Scan) -> Array:
    """Return the affine from the voxels of `scan.grid` to the space of its header."""
    to_stored = orientations.inv_ornt_aff(scan.stored, scan.original.shape[:3])
    return np.asarray(itk_affine(scan.original.header) @ to_stored)


def write_composite(path: Path, steps: Sequence[Array | Field]) -> Path:
    """Write affines and fields, given in RAS and in the order in which they move a point."""
    with atomic_path(path) as partial, h5py.File(partial, 'w', locking=False) as file:
        group = file.create_group('TransformGroup')
        _add_transform(group, 'CompositeTransform')
        # ITK applies the last one first.
        for step in reversed(steps):
            if isinstance(step, Field):
                entry = _add_transform(group, 'DisplacementFieldTransform')
                affine = _LPS @ step.grid.affine
                geometry = (affine[:3, 3], step.grid.spacing, _directions(affine).ravel())
                fixed = np.concatenate([step.grid.shape, *geometry])
                values = (step.shifts.T * _LPS.diagonal()[:3].astype(np.float32)).ravel()
                packing = {'compression': 'gzip', 'compression_opts': 1, 'shuffle': True}
            else:
                entry, affine = _add_transform(group, 'AffineTransform'), _LPS @ step @ _LPS
                fixed, packing = np.zeros(3), {}
                values = _parameters(affine)
            entry.create_dataset('TransformFixedParameters', data=fixed)
            entry.create_dataset('TransformParameters', data=values, dtype='f4', **packing)
    return path


def copy_composite(source: Path, target: Path, move: Array, to_template: bool) -> None:
    """Copy a transform, for a copy of its scan whose header has been changed by `move`."""
    with atomic_path(target) as partial:
        shutil.copyfile(source, partial)
        with h5py.File(partial, 'r+', locking=False) as file:
            for entry in file['TransformGroup'].values():
                if entry['TransformType'][0].startswith(b'Affine'):
                    values, in_lps = entry['TransformParameters'], _LPS @ move @ _LPS
                    affine = make_affine(values[:9].reshape(3, 3), values[9:])
                    affine = in_lps @ affine if to_template else affine @ np.linalg.inv(in_lps)
                    values[:] = _parameters(affine)


def _parameters(affine: Array) -> Array:
    return np.concatenate([affine[:3, :3].ravel(), affine[:3, 3]])


def _add_transform(group: h5py.Group, kind: str) -> h5py.Group:
    entry = group.create_group(str(len(group)))
    entry.create_dataset(
        'TransformType', data=[f'{kind}_float_3_3'], dtype=h5py.string_dtype('ascii')
    )
    return entry


def _directions(affine: Array) -> Array:
    return np.asarray(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))


def _is_square(affine: Array) -> bool:
    directions = _directions(affine)
    return bool(np.abs(directions @ directions.T - np.eye(3)).max() <= _SKEW)
