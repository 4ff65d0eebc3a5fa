"""The result of registering one scan."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet._quality import Verdict
from bids_unet.image._geometry import Array, for_each_slab, sample_linear
from bids_unet.image._io import load_image, read_volumes
from bids_unet.image._scan import on_grid_of
from bids_unet.inference._result import Volume
from bids_unet.spaces._anatomy import Anatomy
from bids_unet.spaces._atlases import AtlasFiles, find_atlas, no_such_atlas, read_atlas
from bids_unet.spaces._parcels import parcellate
from bids_unet.spaces._qc import assess_registration
from bids_unet.spaces._resample import resample_through
from bids_unet.spaces._rigid import find_rigid
from bids_unet.spaces._space import Space
from bids_unet.spaces._warp import Warp, find_warp


class Parcels(NamedTuple):
    """An atlas on a scan's grid, as `Registration.parcels` returns it.

    Attributes:
        image: the parcels, with the atlas's own codes.
        volumes: the code, name and volume of each parcel of the atlas.
        warnings: what limits them, such as missing names.

    Examples:
        >>> registration.parcels('CerebrA').volumes[22][:3]
        ('CerebrA', 23, 'Right Insula')
    """

    image: nb.Nifti1Image
    volumes: list[Volume]
    warnings: tuple[str, ...]


class Registration:
    """What `bids_unet.register` returns. Its target is a template, or another scan.

    Attributes:
        target: the template's name, or the other scan's.
        kind: 'diffeomorphic'; 'affine' if the scan has no tissues; or 'rigid' between two scans.
        verdict: 'pass', 'review' or 'fail', from the automatic checks.
        reasons: why it did not pass, the gravest first.
        warnings: those reasons, then what limits a result that may be right.
        quality: the figures behind the verdict, by name.

    Examples:
        The examples here go on from that of `register`.

        >>> registration.target, registration.reasons
        ('MNI152NLin2009cSym', ())
    """

    def __init__(
        self, scan: Anatomy, target: Anatomy, space: Space | str, download: bool = False
    ) -> None:
        self._scan, self._target, self._download = scan, target, download
        self._space = None if isinstance(space, str) else space
        self._warp = find_warp(scan, target) if self._space else Warp(find_rigid(scan, target))
        self.target: str = space if isinstance(space, str) else space.title
        self.kind: Literal['diffeomorphic', 'affine', 'rigid'] = (
            'diffeomorphic' if self._warp.forward else 'affine' if self._space else 'rigid'
        )
        assessment = assess_registration(scan, target, self._warp, self.target, not self._space)
        self.verdict: Verdict = assessment.verdict
        self.reasons: tuple[str, ...] = assessment.reasons
        self.warnings: tuple[str, ...] = assessment.reasons + assessment.caveats
        self.quality: dict[str, float] = assessment.qc_metrics

    def save_transforms(
        self, to_target: str | os.PathLike[str], from_target: str | os.PathLike[str]
    ) -> None:
        """Write both transforms as ITK composite files, for antsApplyTransforms or nitransforms.

        Args:
            to_target: the .h5 file that moves images from the scan to the target.
            from_target: the one that moves them back.

        Examples:
            >>> registration.save_transforms('to-template.h5', 'from-template.h5')
        """
        for path in (to_target, from_target):
            if Path(path).suffix != '.h5':
                raise BidsUnetError(f'{path}: ITK would not read it. End its name with .h5.')
        self._warp.save(Path(to_target), Path(from_target))

    def resample(
        self, image: SpatialImage | str | os.PathLike[str], *, labels: bool = False
    ) -> nb.Nifti1Image:
        """Move an image that is in register with the scan onto the target's grid.

        Args:
            image: a 3D or 4D image, or its path. It need not have the scan's grid.
            labels: take the nearest voxel, and do not interpolate.

        Returns:
            The image on the target's grid, with 0 where it had no voxels.

        Examples:
            >>> registration.resample(scan.mask, labels=True).shape
            (193, 229, 193)
        """
        image = image if isinstance(image, SpatialImage) else load_image(image)
        volumes = list(read_volumes(image, image.get_filename() or 'The image'))
        reference = self._reference()
        moved = self._resample(image, reference, *(((), volumes) if labels else (volumes, ())))
        values = np.stack(moved, -1).reshape(reference.shape[:3] + image.shape[3:], order='F')
        return on_grid_of(reference, values.astype(np.int32) if values.dtype == 'i8' else values)

    @property
    def jacobian(self) -> nb.Nifti1Image:
        """The Jacobian determinant of the whole transform.

        Returns:
            True volume in the scan over true volume in the target, on the target's grid.

        Examples:
            >>> bool(registration.jacobian.get_fdata().min() > 0.05)
            True
        """
        return self._jacobian(self._reference())

    def parcels(self, atlas: str) -> Parcels:
        """Bring one of the template's atlases to the scan, so that it agrees with the tissues.

        Args:
            atlas: a name, as for `--atlases`.

        Returns:
            The parcels on the scan's grid, with their names and volumes.

        Examples:
            >>> registration.parcels('CerebrA').image.shape == scan.mask.shape
            True
        """
        if not self._space:
            raise BidsUnetError(f'{self.target}: is a scan, and has no atlases. Give a template.')
        if not (files := find_atlas(self._space.template, atlas, self._download)):
            raise no_such_atlas(atlas, [self._space.template])
        return self._parcels(files)

    def _parcels(self, files: AtlasFiles) -> Parcels:
        atlas, scan = read_atlas(files), self._scan
        grid = self._target.world_grid_of(atlas.image)
        codes = parcellate(scan, self._target, atlas.codes, grid, self._warp.to_template)
        counts = dict(zip(*np.unique(codes[scan.mask], return_counts=True), strict=True))
        warnings = []
        if not counts.keys() - {0}:
            warnings.append(f'No parcel of {files.title} lies in the brain. Check its header.')
        if atlas.unnamed:
            warnings.append(
                f'The template has no names for {atlas.unnamed} of the {len(atlas.names)} parcels '
                f'of {files.title}, so they are called by their codes.'
            )
        volumes = [
            Volume(files.title, code, name, int(counts.get(code, 0)) * scan.grid.voxel_volume)
            for code, name in atlas.names.items()
        ]
        image = scan.image_of(codes.astype(np.int16 if max(atlas.names) < 2**15 else np.int32))
        return Parcels(image, volumes, tuple(warnings))

    def _reference(self) -> SpatialImage:
        if self._space:
            return load_image(next(iter(self._space.grids.values())))
        return self._target.blank

    def _resample(
        self,
        source: SpatialImage,
        reference: SpatialImage,
        images: Sequence[Array],
        labels: Sequence[Array],
    ) -> list[Array]:
        """Move volumes from the grid of `source` to that of `reference`."""
        target, grid = self._target.world_grid_of(reference), self._scan.world_grid_of(source)
        smooth, nearest = resample_through(self._warp.to_scan, target, grid, images, labels)
        return [*smooth, *nearest]

    def _jacobian(self, reference: SpatialImage) -> nb.Nifti1Image:
        true = np.linalg.inv(self._scan.to_world) @ self._warp.affine @ self._target.to_world
        grid = self._target.world_grid_of(reference)
        values = np.ones(grid.shape, np.float32)
        if field := self._warp.forward:
            excess = field.jacobian() - 1

            def add(planes: slice, points: Array) -> None:
                values[planes] += sample_linear(excess, field.grid.voxels_of(points))

            for_each_slab(grid, add)
        return on_grid_of(reference, values * np.float32(abs(np.linalg.det(true))))
