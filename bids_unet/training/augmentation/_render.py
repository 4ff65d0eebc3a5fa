"""Look up a window in a source, painting only the block that is in sight."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.models._atlas import Atlas
from bids_unet.training.augmentation._patch import Patch
from bids_unet.training.augmentation._synthesis import (
    draw_appearance,
    draw_intensities,
    paint,
    repaint,
)
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._load import DISTANCE_STEPS, Source

_FAR_SPACING = 5.0
_FAR_REACH = 160.0


class Renderer:
    def __init__(self, recipe: Recipe, atlas: Atlas) -> None:
        self.recipe, self.atlas = recipe, atlas
        brain = atlas.grid.cropped(geometry.bounding_box(atlas.probabilities[0] < 0.5))
        self.low, self.high = brain.bounds()
        self.tissues = np.array(['', *(one.tissue for one in recipe.structures.values())])
        fluids = [name for name in recipe.materials if _is_fluid(name, recipe)]
        self.fluid = recipe.material_names.index(fluids[0]) if fluids else 0

    def render(
        self, source: Source, window: Grid, anatomy: Array, repainted: bool, rng: Generator
    ) -> Patch:
        """Sample or paint a source's image and labels in a window.

        `anatomy` holds control points: where in atlas space the window's lattice looks.
        """
        spacing = float(window.spacing[0])
        control = source.grid.voxels_of(anatomy)
        strides = np.maximum(np.floor(0.8 * spacing / source.grid.spacing), 1).astype(int)
        last = np.array(source.grid.shape) - 1
        low = (np.floor(control.min((0, 1, 2))) - 2).clip(0, last).astype(int)
        high = (np.ceil(control.max((0, 1, 2))) + 2).clip(0, last).astype(int)
        box = tuple(map(slice, low, high + 1, strides))
        voxels = resize_points((control - low) / strides, window.shape)

        appearance = draw_appearance(self.recipe, rng)
        means, cavity = draw_intensities(self.recipe, appearance, rng), None
        if source.image is None or (repainted and self.recipe.materials and source.heads):
            version = rng.integers(len(source.heads))
            head = source.heads[version][box]
            cavity = source.cavities[version][box] if source.cavities else None
            block_spacing = source.grid.spacing * strides
            block, classes = paint(
                head, source.classes[box], block_spacing, means, self.recipe, appearance, rng
            )
            if source.image is not None:
                block = repaint(block, source.image[box], head, source.means, rng)
            fluid = float(means[self.fluid])
        else:
            block, classes, fluid = source.image[box], source.classes[box], source.fluid
            appearance = ''

        def background_at(points: Array) -> Array:
            at, within = geometry.nearest_index(source.grid.shape, source.grid.voxels_of(points))
            image = source.image
            values = means[source.heads[0].take(at)] if image is None else image.take(at)
            return np.where(within & (source.classes.take(at) == 0), values, 0)

        index, inside = geometry.nearest_index(block.shape, voxels)
        distance = source.distance[box].take(index) / np.float32(DISTANCE_STEPS)
        in_box = (2 * anatomy - self.low - self.high) / (self.high - self.low)
        return Patch(
            points=window.points(),
            spacing=spacing,
            image=geometry.sample_linear(block, voxels),
            classes=classes.take(index) * inside,
            sides=source.sides[box].take(index) * inside,
            distance=distance,
            seen=inside | (not source.cut_off),
            background_at=background_at,
            has_head=(inside | source.cut_off) & source.has_head,
            anatomy=cache(lambda: resize_points(in_box, window.shape)),
            far_distance=lambda: self._extend(distance, inside, anatomy),
            fluid=fluid,
            appearance=appearance,
            tissues=self.tissues,
            sulcal_class=self.recipe.class_of(self.recipe.sulcal_structure),
            cavity=None if cavity is None else cavity.take(index) & inside,
        )

    def _extend(self, distance: Array, inside: Array, anatomy: Array) -> Array:
        """Extend a source's distances, which it has only near its brain, by the atlas's."""
        far, grid = self._far_field
        rough = geometry.sample_linear(far, grid.voxels_of(anatomy), clamp=True)
        rough = geometry.resize(rough, distance.shape)
        limit = self.recipe.closing_radius - self.recipe.mask_margin - 0.5
        beyond = np.maximum(rough, np.where(inside, limit, 1))
        return np.where(inside & (distance < limit), distance, beyond)

    @cached_property
    def _far_field(self) -> tuple[Array, Grid]:
        grid = Grid.around(self.low - _FAR_REACH, self.high + _FAR_REACH, _FAR_SPACING)
        brain = geometry.resample(1 - self.atlas.probabilities[0], self.atlas.grid, grid) > 0.5
        distance = ndimage.distance_transform_edt(~brain, _FAR_SPACING) - _FAR_SPACING / 2
        return distance.astype(np.float32), grid


def _is_fluid(name: str, recipe: Recipe) -> bool:
    structure = recipe.structures.get(recipe.materials[name].structure or name)
    return structure is not None and structure.tissue == 'CSF'


def resize_points(points: Array, shape: Sequence[int]) -> Array:
    return np.moveaxis(geometry.resize(np.moveaxis(points, -1, 0), shape), 0, -1)
