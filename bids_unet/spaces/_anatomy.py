"""What registration needs of a segmented scan or template, in a form that can be stored."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from bids_unet.image._geometry import (
    Array,
    Box,
    Grid,
    bounding_box,
    make_affine,
    nearest_index,
    transform,
)
from bids_unet.image._scan import Scan, on_grid_of
from bids_unet.inference._result import Segmentation
from bids_unet.inference.steps._bias import BiasField
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.spaces._itk import itk_affine, voxels_to_world
from bids_unet.utils._files import atomic_path

WHITE, CORTEX = 1, 2  # among the five tissues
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
    has_failed: Array  # whether its segmentation failed the checks
    image: Array  # with a mean of 1 in the brain
    mask: Array
    # The rest are empty if there is only a mask.
    tissues: Array  # the codes of the five
    maps: Array  # (tissue, x, y, z), from 0 to LEVELS
    on_right: Array
    regions: Array  # 0, or 1 more than an index of `region_names`
    region_names: Array  # without their sides

    @classmethod
    def of(cls, result: Segmentation) -> Self:
        parts, labelling = result._parts, result._parts.labelling
        anatomy = cls.of_mask(
            parts.scan, labelling.mask, result.verdict, parts.from_atlas, parts.bias
        )
        if not result.has_tissues or labelling.on_right is None:
            return anatomy
        maps = np.zeros((len(labelling.five_maps), *anatomy.mask.shape), np.uint8)
        for volume, values in zip(maps, labelling.five_maps, strict=True):
            volume[anatomy.mask] = np.rint(LEVELS * values)
        names: dict[str, int] = {}
        numbers = np.zeros(max((c for c, *_ in parts.region_labels), default=0) + 1, np.uint8)
        for code, _, abbreviation in parts.region_labels:
            name = abbreviation.removeprefix('left-').removeprefix('right-')
            numbers[code] = names.setdefault(name, len(names) + 1)
        return replace(
            anatomy,
            tissues=labelling.spread(labelling.five, anatomy.box),
            maps=maps,
            on_right=labelling.spread(labelling.on_right, anatomy.box),
            regions=labelling.spread(numbers[labelling.regions], anatomy.box),
            region_names=np.array(list(names), str),
        )

    @classmethod
    def of_mask(
        cls,
        scan: Scan,
        mask: Array,
        verdict: str,
        from_atlas: Array | None = None,
        bias: BiasField | None = None,
    ) -> Self:
        """Make one without tissues. Unless its pose is given, the scan must be upright."""
        if from_atlas is None:
            voxels = np.argwhere(mask)
            scale = (len(voxels) * scan.grid.voxel_volume / NOMINAL_VOLUME) ** (1 / 3)
            from_atlas = make_affine(scale * np.eye(3), transform(scan.grid.affine, voxels.mean(0)))
        box = bounding_box(mask, np.ceil(_MARGIN * scale_of(from_atlas) / scan.grid.spacing))
        grid, none = scan.grid.cropped(box), np.zeros(0, np.uint8)
        image = bias.correct(scan.voxels[box], grid) if bias else scan.voxels[box]
        image = image / (np.abs(image[mask[box]]).mean() or 1)
        blank = np.broadcast_to(np.uint8(0), scan.original.shape[:3])
        return cls(
            grid.affine,
            np.array([side.start for side in box]),
            np.array(scan.grid.shape),
            voxels_to_world(scan) @ np.linalg.inv(scan.grid.affine),
            from_atlas,
            np.frombuffer(on_grid_of(scan.original, blank).header.binaryblock, np.uint8),
            scan.stored,
            np.array(verdict == 'fail'),
            image.clip(-1e4, 1e4).astype(np.float16),
            mask[box],
            *[none] * 5,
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
    def blank(self) -> nb.Nifti1Image:
        """An image on the scan's whole grid."""
        header = self.nifti_header
        values = np.broadcast_to(np.uint8(0), header.get_data_shape())
        return nb.Nifti1Image(values, header.get_best_affine(), header)

    @property
    def centre(self) -> Array:
        return transform(self.affine, np.argwhere(self.mask).mean(0)).astype(float)

    @property
    def labels(self) -> Array:
        """The tissues, or without them the mask, with the code of the cortex."""
        return self.tissues if self.has_tissues else self.mask * np.uint8(CORTEX)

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
            area += np.count_nonzero(codes[1:] * codes[:-1] == WHITE * CORTEX) * sides.prod() / side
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
        scan = Scan('', values, self.grid, self.stored, self.blank, (), ())
        return scan.image_of(values, self.box)


def scale_of(affine: Array) -> float:
    return float(abs(np.linalg.det(affine[:3, :3])) ** (1 / 3))
