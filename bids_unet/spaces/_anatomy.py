"""What registration needs of a segmented scan or template, in a form that can be stored."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from bids_unet.image._geometry import Array, Box, Grid, bounding_box, nearest_index
from bids_unet.image._scan import Scan
from bids_unet.inference._result import Segmentation
from bids_unet.spaces._itk import itk_affine, voxels_to_world
from bids_unet.utils._files import atomic_path

LEVELS = 255  # of a map that is stored in a byte
_MARGIN = 8.0  # round the brain, in atlas units
_FOLDED_AREA = 100_000  # rodents have under half of it, and people twice as much


@dataclass(frozen=True)
class Anatomy:
    """A box round one brain, with its axes in the order of `Scan`.

    Its space is the scan's true one, in millimetres, whatever the header says.
    """

    affine: Array  # from the box's voxels
    corner: Array  # the scan's voxel at which the box starts
    scan_shape: Array
    to_world: Array  # from this space to that of the header, in which transforms are written
    from_atlas: Array
    header: Array  # the bytes of a NIfTI header for the scan's grid
    stored: Array  # as in `Scan`
    verdict: Array  # of the segmentation, and then its reasons
    image: Array  # without its bias field
    mask: Array
    # The rest are empty if there is only a mask.
    tissues: Array  # the codes of the five
    maps: Array  # (tissue, x, y, z), from 0 to LEVELS
    on_right: Array
    regions: Array  # 0, or 1 more than an index of `region_names`
    region_names: Array  # without their sides

    @classmethod
    def of(cls, result: Segmentation) -> Self:
        scan, labelling, from_atlas = result._scan, result._labelling, result._from_atlas
        assert from_atlas is not None
        margin = np.ceil(_MARGIN * scale_of(from_atlas) / scan.grid.spacing)
        box = bounding_box(labelling.mask, margin)
        grid, mask = scan.grid.cropped(box), labelling.mask[box]
        tissues = maps = on_right = regions = np.zeros(0, np.uint8)
        names: list[str] = []
        if result.has_tissues and labelling.on_right is not None:
            tissues = labelling.spread(labelling.five, box)
            on_right = labelling.spread(labelling.on_right, box)
            maps = np.zeros((len(labelling.five_maps), *mask.shape), np.uint8)
            for volume, values in zip(maps, labelling.five_maps, strict=True):
                volume[mask] = np.rint(LEVELS * values)
            numbers = np.zeros(max((c for c, *_ in result._region_labels), default=0) + 1, np.uint8)
            for code, _, abbreviation in result._region_labels:
                name = abbreviation.removeprefix('left-').removeprefix('right-')
                names += [name] * (name not in names)
                numbers[code] = names.index(name) + 1
            regions = labelling.spread(numbers[labelling.regions], box)
        return cls(
            grid.affine,
            np.array([side.start for side in box]),
            np.array(scan.grid.shape),
            voxels_to_world(scan) @ np.linalg.inv(scan.grid.affine),
            from_atlas,
            np.frombuffer(result.mask.header.binaryblock, np.uint8),
            scan.stored,
            np.array([result.verdict, *result.reasons]),
            result._bias.correct(scan.voxels[box], grid).clip(-1e4, 1e4).astype(np.float16),
            mask,
            tissues,
            maps,
            on_right,
            regions,
            np.array(names, str),
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as arrays:
            return cls(**{field.name: arrays[field.name] for field in fields(cls)})

    def save(self, path: Path) -> Path:
        with atomic_path(path) as partial:
            np.savez(partial, **{field.name: getattr(self, field.name) for field in fields(self)})
        return path

    @property
    def grid(self) -> Grid:
        return Grid(self.mask.shape, self.affine)

    @property
    def world_grid(self) -> Grid:
        return self.grid.moved(self.to_world)

    @property
    def nifti_header(self) -> nb.Nifti1Header:
        return nb.Nifti1Header(self.header.tobytes(), check=False)

    @property
    def box(self) -> Box:
        return tuple(map(slice, self.corner.tolist(), (self.corner + self.mask.shape).tolist()))

    @property
    def has_tissues(self) -> bool:
        return bool(self.tissues.size)

    @property
    def world_unit(self) -> float:
        """The length of an atlas unit, by the header."""
        return scale_of(self.to_world @ self.from_atlas)

    @property
    def cortical_area(self) -> float:
        """That of the voxels' faces between cortex and white matter, in square atlas units."""
        sides = self.grid.spacing / scale_of(self.from_atlas)
        area = 0.0
        for axis, side in enumerate(sides):
            codes = np.moveaxis(self.tissues, axis, 0)
            area += np.count_nonzero(codes[1:] * codes[:-1] == 1 * 2) * sides.prod() / side
        return area

    @property
    def is_folded(self) -> bool:
        return self.cortical_area > _FOLDED_AREA

    def without_tissues(self) -> Self:
        return replace(self, tissues=self.tissues[:0])

    def sees(self, voxels: Array) -> Array:
        """Tell which points, in voxels of the box, lie in the scan's field of view."""
        return nearest_index(self.scan_shape.tolist(), voxels + self.corner)[1]

    def world_grid_of(self, image: SpatialImage) -> Grid:
        """Place another image that nibabel would show in register with this one."""
        header = self.nifti_header
        to_world = itk_affine(header) @ np.linalg.inv(header.get_best_affine())
        return Grid(image.shape[:3], to_world @ image.affine)

    def image_of(self, values: Array) -> nb.Nifti1Image:
        """Put values of the box on the scan's own grid, with its qform and sform."""
        header = self.nifti_header
        blank = nb.Nifti1Image(np.broadcast_to(np.uint8(0), header.get_data_shape()), None, header)
        return Scan('', values, self.grid, self.stored, blank, (), ()).image_of(values, self.box)


def scale_of(affine: Array) -> float:
    return float(abs(np.linalg.det(affine[:3, :3])) ** (1 / 3))
