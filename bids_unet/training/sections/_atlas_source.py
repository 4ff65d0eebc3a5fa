"""Cut sections from a template at random planes."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_unet._errors import BidsUnetError
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._intensity import foreground_level
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.models._section_spec import MAIN_LABELS, Region
from bids_unet.sections._window import Frame, lattice
from bids_unet.templates._template import Template
from bids_unet.training.sections._cut import Cut, Pose, random_stretch
from bids_unet.training.sections._fields import blurred, smooth_noise
from bids_unet.training.sections._hierarchy import Hierarchy
from bids_unet.training.sections._recipe import SectionAtlas, Variation
from bids_unet.training.sections._stains import Stainer

# In RAS: the directions to the right of a section, down it, and through it.
_AXES = {
    'coronal': ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    'sagittal': ((0, -1, 0), (0, 0, -1), (1, 0, 0)),
    'horizontal': ((1, 0, 0), (0, -1, 0), (0, 0, 1)),
}
_PREVIEW_PIXELS = 64  # pixels across the look that finds the tissue
# A section's share of that look. Smaller ones than the second, mere caps, are drawn less often.
_AREAS = (0.02, 0.16)
_OBLIQUE_SHARE = 0.1
_ATTEMPTS = 200


class AtlasSource:
    def __init__(self, atlas: SectionAtlas, is_one_set: bool, download: bool) -> None:
        labels, *images = (
            Template(atlas.template).find(query, download)
            for query in (atlas.labels, *atlas.images)
        )
        tree = Hierarchy(_table_of(labels))
        self.files, self._planes = [labels, tree.path, *images], atlas.planes
        self._name_classes(atlas, tree, is_one_set)

        scan = read_scan(load_image(labels))
        self._structures, self._grid = tree.numbered(scan.voxels), scan.grid
        brain = scan.grid.cropped(geometry.bounding_box(self._structures > 0))
        self._low, self._high = brain.bounds()
        self._images = [_read_image(path) for path in images]
        self._stainer = Stainer(tree.lineage, tree.within(atlas.fibres))
        self._cavities = tree.within(atlas.cavities)
        self._parts = np.zeros(len(tree.lineage), np.uint8)
        for number, name in enumerate(atlas.parts, 1):
            self._parts[tree.within([name])] = number

    def cut(self, pose: Pose, variation: Variation, rng: Generator) -> Cut:
        is_half = rng.random() < variation.halves
        origin, axes, frame = self._choose_plane(is_half, variation, rng)
        points = origin + pose.points(frame, variation, rng) @ axes
        structures = self._structures_at(points, is_half)
        if not structures.any():
            return self.cut(pose, variation, rng)
        images = [
            geometry.sample_linear(voxels, grid.voxels_of(points)) for voxels, grid in self._images
        ]
        signal = self._stainer.stain(structures, images, rng.random() < variation.polarity, rng)
        filled = self._filled(structures, rng)
        return Cut(signal * filled, self._class_of[structures] * (filled > 0.4), filled > 0.4)

    def _name_classes(self, atlas: SectionAtlas, tree: Hierarchy, is_one_set: bool) -> None:
        if MAIN_LABELS not in atlas.label_sets:
            raise BidsUnetError(f'tpl-{atlas.template}: the recipe needs label_sets.{MAIN_LABELS}.')
        names = list(dict.fromkeys([MAIN_LABELS, *(() if is_one_set else atlas.label_sets)]))
        codes = np.zeros((len(tree.lineage), len(names)), int)
        self.label_sets: dict[str, list[Region]] = {}
        for column, name in enumerate(names):
            regions = atlas.label_sets[name]
            for region in regions:
                codes[tree.within(region.structures), column] = region.code
            if sorted(r.code for r in regions) != np.unique(codes[:, column])[1:].tolist():
                raise BidsUnetError(
                    f'tpl-{atlas.template}: in label_sets.{name}, two regions have one code, or '
                    'one covers an earlier one. Correct the recipe.'
                )
            self.label_sets[name] = [Region(code=r.code, name=r.name) for r in regions]
        classes, self._class_of = np.unique(codes, axis=0, return_inverse=True)
        self.classes: list[list[int]] = classes.tolist()

    def _choose_plane(
        self, is_half: bool, variation: Variation, rng: Generator
    ) -> tuple[Array, Array, Frame]:
        weights = np.array(list(self._planes.values()))
        plane = rng.choice(list(self._planes), p=weights / weights.sum())
        half_box = (self._high - self._low) / 2
        preview = lattice(_PREVIEW_PIXELS) * 1.15 * half_box.max()
        for _ in range(_ATTEMPTS):
            axes = np.array(_AXES[plane], float)
            origin = self._low + half_box + axes[2] * half_box * rng.uniform(-1, 1)
            tilt = variation.tilt * (3 if rng.random() < _OBLIQUE_SHARE else 1)
            turn = Rotation.from_rotvec(rng.normal(0, tilt, 2) @ axes[:2], degrees=True)
            axes = random_stretch(variation, rng) @ turn.apply(axes[:2])
            tissue = self._structures_at(origin + preview @ axes, is_half) > 0
            if tissue.mean() > rng.uniform(*_AREAS):
                return origin.astype('f4'), axes.astype('f4'), Frame.around(preview[tissue])
        raise BidsUnetError(f'{self.files[0]}: has too few labels to cut {plane} sections from.')

    def _structures_at(self, points: Array, is_half: bool) -> Array:
        index, inside = geometry.nearest_index(self._grid.shape, self._grid.voxels_of(points))
        if is_half:
            inside &= points[..., 0] > (self._low[0] + self._high[0]) / 2
        return np.asarray(self._structures.take(index) * inside)

    def _filled(self, structures: Array, rng: Generator) -> Array:
        """Return each pixel's share of tissue, once ventricles and clefts have opened or closed."""
        size, parts = len(structures), self._parts[structures]
        lowest = ndimage.minimum_filter(np.where(parts, parts, 255), 3)
        clefts = ndimage.maximum_filter(parts, 3) > lowest
        filled = blurred((structures > 0).astype('f4'), 0.7)
        filled = (2 * filled - 0.5).clip(0, 1)
        for hollow, most in ((self._cavities[structures], 3.0), (clefts, 2.0)):
            opening = rng.uniform(-0.3, 1) + 0.3 * smooth_noise(size, 5, rng)[0]
            nearness = blurred(hollow.astype('f4'), rng.uniform(0.6, most) * size / 192)
            filled *= 1 - (6 * opening * nearness - 0.6).clip(0, 1)
        return np.asarray(filled)


def _table_of(labels: Path) -> Path:
    """Name the table of a label image. It serves every resolution, so its name has none."""
    parts = labels.name.partition('.')[0].split('_')
    return labels.with_name('_'.join(p for p in parts if not p.startswith('res-')) + '.tsv')


def _read_image(path: Path) -> tuple[Array, Grid]:
    scan = read_scan(load_image(path))
    voxels, spacing = scan.voxels / foreground_level(scan.voxels[::2, ::2, ::2]), scan.grid.spacing
    if spacing.max() > 1.5 * spacing.min():
        # A stack of real sections: each took the stain differently, which would show as stripes.
        stack = np.moveaxis(voxels, spacing.argmax(), 0)
        levels = np.array([foreground_level(section) for section in stack], np.float32)
        stack *= (ndimage.gaussian_filter1d(levels, 4) / levels)[:, None, None]
    return voxels.clip(0), scan.grid
