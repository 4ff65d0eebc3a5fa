"""Bring a template's files, which share a world space but not a grid, onto one grid."""

from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.processing import resample_from_to
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array, Grid, make_affine
from bids_unet.image._io import load_image
from bids_unet.image._scan import Scan, read_scan
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.training.sources._find import TemplateFiles

# Finer grids are thinned: the networks see about 200 voxels across a brain.
_MAX_VOXELS = 24e6


class TemplateImages:
    """The grid has the lattice of the finest file, and the extent of the head."""

    def __init__(self, files: TemplateFiles) -> None:
        self._hints = GeometryOverrides(files.entry.orientation, files.entry.voxel_scale)
        head = _volume_of(files.image)
        finest = min(
            [head, *(load_image(p) for p in files.paths if p != files.head)], key=_voxel_volume
        )
        low, high = Grid(head.shape, np.linalg.inv(finest.affine) @ head.affine).bounds()
        low, high = np.rint(low), np.rint(high)
        stride = max(np.ceil(np.cbrt(np.prod(high - low + 1) / _MAX_VOXELS)), 1)
        self._shape = tuple(((high - low) // stride + 1).astype(int).tolist())
        self._affine = finest.affine @ make_affine(np.eye(3) * stride, low)
        self._units = head.header.get_xyzt_units()[0]

        self.scan = self._read(files.image, order=1)
        if files.brain_image:
            self._paste(self._read(files.brain_image, order=1).voxels)

    def labels(self, path: Path, volume: int = 0, threshold: float | None = None) -> Array:
        values = self._read(path, 1 if threshold else 0, volume).voxels
        return np.asarray(values > threshold * values.max(), np.uint8) if threshold else values

    def _read(self, path: Path, order: int, volume: int = 0) -> Scan:
        mode = 'nearest' if order else 'constant'
        image = _volume_of(path, volume)
        if image.shape != self._shape or not np.allclose(image.affine, self._affine, atol=1e-5):
            image = resample_from_to(image, (self._shape, self._affine), order=order, mode=mode)
        if not np.any(image.dataobj):
            raise BidsUnetError(
                f"{path}: nothing of it lies in the template's image. Give files in one space."
            )
        image.header.set_xyzt_units(self._units)
        return replace(self._hints.apply(read_scan(image)), name=str(path))

    def _paste(self, brain: Array) -> None:
        head = self.scan.voxels
        inside = ndimage.binary_erosion(brain > 0, iterations=2)
        share = ndimage.uniform_filter(inside.astype(np.float32), 3)
        head += share * (brain * np.median(head[inside]) / np.median(brain[inside]) - head)


def _volume_of(path: Path, volume: int = 0) -> nb.Nifti1Image:
    image = load_image(path)
    if len(image.shape) > 3:
        count = int(np.prod(image.shape[3:]))
        if volume >= count:
            raise BidsUnetError(f'{path}: has {count} volumes, counted from 0. Choose one of them.')
        index = np.unravel_index(volume, image.shape[3:])
        image = nb.Nifti1Image(image.dataobj[(..., *map(int, index))], image.affine, image.header)
    scan = read_scan(image)
    return scan.image_of(scan.voxels)


def _voxel_volume(image: SpatialImage) -> float:
    return round(float(np.log(abs(np.linalg.det(image.affine)))), 2)
