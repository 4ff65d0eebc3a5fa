"""Bring a template's files, which share a world space but not a grid, onto one grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel import orientations
from nibabel.processing import resample_from_to
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image._background import darken_background
from bids_unet.image._geometry import Array, Grid, bounding_box, make_affine
from bids_unet.image._io import load_image
from bids_unet.image._scan import Scan, read_scan
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.training.sources._find import TemplateFiles

# Finer grids are thinned: the networks see about 200 voxels across a brain.
_MAX_VOXELS = 24e6
_MARGIN = 0.15  # of its extent, kept round what an image shows
_ROUNDING = 0.01  # of codes that were stored as scaled integers
_CERTAINTIES = (1, 100, 255)


class TemplateImages:
    """The grid has the lattice of the finest file, and the extent of the head."""

    def __init__(self, files: TemplateFiles) -> None:
        self._hints = GeometryOverrides(files.entry.orientation, files.entry.voxel_scale)
        head, self.corrections = _head_of(files.image, is_cropped=bool(files.entry.outline))
        others = (load_image(path) for path in files.paths if path != files.head)
        lattice = _with_axes_of(head, min([head, *others], key=_voxel_volume))
        low, high = Grid(head.shape, np.linalg.inv(lattice) @ head.affine).bounds()
        low, high = np.rint(low), np.rint(high)
        stride = max(np.ceil(np.cbrt(np.prod(high - low + 1) / _MAX_VOXELS)), 1)
        self._shape = tuple(((high - low) // stride + 1).astype(int).tolist())
        self._affine = lattice @ make_affine(np.eye(3) * stride, low)
        self._units = head.header.get_xyzt_units()[0]

        self.scan = self._resampled(head, files.image, order=1)
        if files.brain_image:
            self._paste(self._read(files.brain_image, order=1).voxels)

    def labels(self, path: Path, volume: int = 0, threshold: float | None = None) -> Array:
        values = self._read(path, 1 if threshold else 0, volume).voxels
        if threshold:
            return np.asarray(values > threshold * values.max(), np.uint8)
        codes = np.rint(values)
        return codes if np.abs(codes - values).max() < _ROUNDING else values

    def likeliest(self, paths: Sequence[Path]) -> Array:
        """Give each voxel the place, from 1, of the probability map that is highest there."""
        maps = np.stack(
            [
                self._resampled(_volume_of(path, volume), path, 1, 'constant').voxels
                for path in paths
                for volume in range(count_volumes(path))
            ]
        )
        highest = maps.max((1, 2, 3))
        certainty = next((c for c in _CERTAINTIES if highest.max() < 1.05 * c), highest.max())
        maps /= np.where(highest < 1.05, 1, certainty)[:, None, None, None]
        # A map that was made binary claims its whole edge, so it gets only what the others leave.
        is_binary = [np.mean(one[one > 0] == one.max()) > 0.99 for one in maps]
        if sum(is_binary) == 1:
            binary = maps[is_binary.index(True)]
            np.minimum(binary, (1 - maps.sum(0) + binary).clip(0), out=binary)
        return np.where(maps.sum(0) >= 0.5, maps.argmax(0) + 1, 0).astype(np.int16)

    def _read(self, path: Path, order: int, volume: int = 0) -> Scan:
        mode = 'nearest' if order else 'constant'
        return self._resampled(_volume_of(path, volume), path, order, mode)

    def _resampled(
        self, image: nb.Nifti1Image, path: Path, order: int, mode: str = 'nearest'
    ) -> Scan:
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


def count_volumes(path: Path) -> int:
    return math.prod(load_image(path).shape[3:])


def _head_of(path: Path, is_cropped: bool) -> tuple[nb.Nifti1Image, tuple[str, ...]]:
    """Read the image with its air at 0, as a scan is read, and say what that took."""
    scan = darken_background(read_scan(_volume_of(path)), lambda: None)
    image = scan.image_of(scan.voxels.clip(0))
    if is_cropped and (shown := np.asarray(image.dataobj) > 0).any():
        extent = np.array([side.stop - side.start for side in bounding_box(shown)])
        image = image.slicer[bounding_box(shown, _MARGIN * extent)]
    return image, scan.corrections


def _with_axes_of(head: SpatialImage, other: SpatialImage) -> Array:
    """Return the other's affine in the head's order of axes, to which an orientation refers."""
    turn = orientations.ornt_transform(
        *(orientations.io_orientation(one.affine) for one in (other, head))
    )
    return np.asarray(other.affine @ orientations.inv_ornt_aff(turn, other.shape[:3]))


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
