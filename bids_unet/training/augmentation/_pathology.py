"""Steps that draw what patients' scans show: oedema, cysts, enhanced vessels, large ventricles."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array, sample_linear
from bids_unet.models._atlas import Atlas
from bids_unet.models._labels import Structures
from bids_unet.training.augmentation._patch import WIDTH, Patch, uniform
from bids_unet.training.recipe import _augmentation as settings

_RIM_PROBABILITY = 0.5
_VENTRICLE_BLUR = 8.0
_VENTRICLE_DEPTH = 20.0
# A longer stride up the blurred map would fold the anatomy.
_LONGEST_STRIDE = 0.4 * _VENTRICLE_BLUR


def oedema(patch: Patch, step: settings.Oedema, rng: Generator) -> None:
    """Change the white matter's intensity in a wide region. It stays white matter."""
    if (white := patch.tissue('WM')).any():
        radius = uniform(step.radius, rng) * WIDTH
        reach = _reach(patch, rng.choice(patch.points[white]), radius, 0.25, rng)
        _soak(patch, reach, step.intensity, rng)


def cyst(patch: Patch, step: settings.Cyst, rng: Generator) -> None:
    """Draw a smooth cavity of fluid, perhaps with a rim and oedema. It is labelled as fluid."""
    if not (white := patch.tissue('WM')).any():
        return
    radius, brain = uniform(step.radius, rng) * WIDTH, patch.classes > 0
    centre = rng.choice(patch.points[white]) + rng.normal(0, radius / 3, 3).astype(np.float32)
    reach = _reach(patch, centre, radius, 0.1, rng)
    if rng.random() < 0.5:
        _soak(patch, reach / rng.uniform(1.3, 2.5), step.oedema, rng)
    beyond = (reach - 1) * radius
    edge = max(rng.uniform(0.8, 2), patch.spacing)
    if rng.random() < _RIM_PROBABILITY:
        width = rng.uniform(0.5, 2.5) * np.exp(0.6 * patch.random_field(12, rng))
        share = (0.5 + (width - beyond) / edge).clip(0, 1) * brain
        patch.image += share * (uniform(step.rim, rng) - patch.image)
    # Protein makes the content more like tissue than CSF is.
    content = patch.fluid + uniform(step.protein, rng) * rng.random() * (1 - patch.fluid)
    patch.image += (0.5 - beyond / edge).clip(0, 1) * brain * (content - patch.image)
    patch.classes[brain & (beyond < 0)] = patch.sulcal_class


def vessels(patch: Patch, step: settings.Vessels, rng: Generator) -> None:
    """Draw thin vessels in the sulci and on the surface, as gadolinium shows them."""
    sulci = (patch.classes == patch.sulcal_class) | ((patch.classes == 0) & (patch.distance < 2))
    # A smooth field is near 0 on sheets, which cross the sulci in lines.
    lines = np.abs(patch.random_field(rng.uniform(6, 14), rng)) < rng.uniform(0.04, 0.2)
    lines &= patch.random_field(10, rng) > rng.uniform(-0.8, 0.6)
    share = ndimage.gaussian_filter(np.float32(lines & sulci), 0.55 / patch.spacing, radius=1)
    patch.image += share * (uniform(step.intensity, rng) - patch.image)


def _reach(patch: Patch, centre: Array, radius: float, raggedness: float, rng: Generator) -> Array:
    """Return the distance from the centre of an uneven ball, which is 1 on its surface."""
    reach = np.linalg.norm(patch.points - centre, axis=-1) / radius
    return np.asarray(reach * np.exp(raggedness * patch.random_field(max(radius, 4), rng)))


def _soak(patch: Patch, reach: Array, intensity: settings.Range, rng: Generator) -> None:
    white = ndimage.gaussian_filter(np.float32(patch.tissue('WM')), 0.7 / patch.spacing, radius=1)
    share = ((1 - reach) / rng.uniform(0.1, 0.6)).clip(0, 1) * white
    texture = np.exp(rng.uniform(0, 0.1) * patch.random_field(8, rng))
    patch.image += share * (uniform(intensity, rng) * texture - patch.image)


class Ventricles:
    """An atlas's lateral ventricles, or its deep fluid where it names none."""

    def __init__(self, atlas: Atlas, structures: Structures) -> None:
        self.atlas = atlas
        self.classes = [n for n, name in enumerate(structures, 1) if 'lateral_ventricle' in name]
        self.fluids = [n for n, one in enumerate(structures.values(), 1) if one.tissue == 'CSF']

    def large_ventricles(self, points: Array, step: settings.Enlargement, rng: Generator) -> Array:
        """Look towards the ventricles from all round them, which widens them."""
        amount = rng.uniform(0, step.amount)
        strides = int(amount // _LONGEST_STRIDE) + 1
        for _ in range(strides):
            slope = sample_linear(self._slope, self.atlas.grid.voxels_of(points))
            points = points + amount / strides * np.moveaxis(slope, 0, -1)
        return points

    @cached_property
    def _slope(self) -> Array:
        maps = self.atlas.probabilities
        fluid = maps[self.classes or self.fluids].sum(0)
        if not self.classes:
            depth = ndimage.distance_transform_edt(maps[0] < 0.5, self.atlas.grid.spacing)
            fluid *= depth > _VENTRICLE_DEPTH
        blurred = ndimage.gaussian_filter(fluid, _VENTRICLE_BLUR / self.atlas.grid.spacing)
        slope = np.array(np.gradient(blurred))
        return np.asarray(slope / max(np.linalg.norm(slope, axis=0).max(), 1e-9))
