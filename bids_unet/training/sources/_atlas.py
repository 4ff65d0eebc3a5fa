"""Align the sources with one another, and average them into the atlas."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._registration import register
from bids_unet.models._atlas import NOMINAL_VOLUME, Atlas, tissue_maps
from bids_unet.models._labels import Structures
from bids_unet.models._store import Model
from bids_unet.training.sources._load import Source

_ATLAS_SPACING = 2.0
_ATLAS_MARGIN = 12.0
_ATLAS_BLUR = 1.5
_SYMMETRIC = 0.88
_UNSEEN = 4  # voxels put round a source that is cut off


@dataclass(frozen=True)
class Cohort:
    sources: list[Source]  # with their grids in atlas space
    atlas: Atlas
    brain_volumes: Array  # in mm³
    mm_per_unit: float
    validation: list[Source] = field(default_factory=list)  # never trained on


def build_cohort(sources: list[Source], structures: Structures) -> Cohort:
    """Align the sources and average them into an atlas, whose orientation is the first's."""
    classes = len(structures) + 1
    template = sources[0]
    centre = np.array(ndimage.center_of_mass(template.classes > 0))
    scale = (template.brain_volume / NOMINAL_VOLUME) ** (1 / 3)
    first_pose = geometry.make_affine(
        np.eye(3) * scale, geometry.transform(template.grid.affine, centre)
    )
    brain = template.grid.cropped(geometry.bounding_box(template.classes > 0))
    low, high = brain.moved(np.linalg.inv(first_pose)).bounds()
    # Symmetric about the midline, so that flipping the array mirrors the anatomy.
    high[0] = max(high[0], -low[0])
    low[0] = -high[0]
    grid = Grid.around(low - _ATLAS_MARGIN, high + _ATLAS_MARGIN, _ATLAS_SPACING)

    target = _class_maps(template, classes, grid.moved(first_pose))
    _check_symmetry(target[1:].sum(0), template.name)
    target = _blur(tissue_maps(target, structures), 2 * _ATLAS_BLUR)
    poses = [first_pose]
    for source in sources[1:]:
        poses.append(_pose(source, structures, target, grid))
    members = [pair for pair in zip(sources, poses, strict=True) if pair[0].in_atlas]

    total = np.zeros((classes, *grid.shape), np.float32)
    for source, pose in members:
        total += _class_maps(source, classes, grid.moved(pose))
    mean = _blur((total + total[:, ::-1]) / (2 * len(members)), _ATLAS_BLUR)
    mean[0] = (1 - mean[1:].sum(0)).clip(0)
    aligned = [place_source(source, pose) for source, pose in zip(sources, poses, strict=True)]
    volumes = np.array([source.brain_volume for source, _ in members])
    mm_per_unit = float(np.median([np.cbrt(np.linalg.det(pose)) for _, pose in members]))
    return Cohort(aligned, Atlas(mean, grid), volumes, mm_per_unit)


def cohort_of_model(model: Model, sources: list[Source], validation: list[Source]) -> Cohort:
    """Join a model's own atlas with sources that are already in its space."""
    volumes = 1000 * np.array(model.spec.brain_volume_ml)
    return Cohort(sources, model.atlas, volumes, model.spec.mm_per_unit, validation)


def align_with_model(source: Source, model: Model) -> Source:
    structures, atlas = model.spec.structures, model.atlas
    target = tissue_maps(atlas.probabilities, structures)
    return place_source(source, _pose(source, structures, target, atlas.grid))


def _pose(source: Source, structures: Structures, target: Array, atlas_grid: Grid) -> Array:
    maps, grid = _coarse_maps(source, len(structures) + 1)
    maps, seen = tissue_maps(maps, structures), None
    if source.cut_off:
        seen = np.pad(np.ones(grid.shape, np.float32), _UNSEEN)
        maps = np.pad(maps, [(0, 0), *[(_UNSEEN, _UNSEEN)] * 3])
        grid = Grid(seen.shape, grid.affine @ geometry.make_affine(np.eye(3), -_UNSEEN))
    return register(maps, grid, target, atlas_grid, seen=seen).from_atlas


def _check_symmetry(brain: Array, name: str) -> None:
    if np.minimum(brain, brain[::-1]).sum() < _SYMMETRIC * brain.sum():
        raise BidsUnetError(
            f'{name}: its brain is not symmetric from left to right. The first template must be '
            'upright: rotate it, or say where its axes point with the orientation option.'
        )


def place_source(source: Source, from_atlas: Array) -> Source:
    """Move it to atlas space. If its labels have no sides, the midline there decides them."""
    grid, sides = source.grid.moved(np.linalg.inv(from_atlas)), source.sides
    if not sides.any():
        sides = (np.sign(grid.points()[..., 0]) * (source.classes > 0)).astype(np.int8)
    return replace(source, grid=grid, sides=sides)


def _coarse_maps(source: Source, classes: int) -> tuple[Array, Grid]:
    """Measure the share of each class in voxels of about the atlas's size."""
    unit = (source.brain_volume / NOMINAL_VOLUME) ** (1 / 3)
    factors = np.maximum(np.rint(_ATLAS_SPACING * unit / source.grid.spacing), 1).astype(int)
    box = geometry.bounding_box(source.classes > 0, margin=8 * factors)
    labels, grid = source.classes[box], source.grid.cropped(box).coarsened(factors)
    counts = np.zeros((classes, *grid.shape), np.uint16)
    for offset in np.ndindex(*factors):
        part = labels[tuple(map(slice, offset, factors * grid.shape, factors))].copy()
        counts += part == np.arange(classes, dtype=np.uint8)[:, None, None, None]
    return counts / np.float32(factors.prod()), grid


def _class_maps(source: Source, classes: int, grid: Grid) -> Array:
    return geometry.resample(*_coarse_maps(source, classes), grid)


def _blur(maps: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(maps, sigma / _ATLAS_SPACING, axes=(1, 2, 3)))
