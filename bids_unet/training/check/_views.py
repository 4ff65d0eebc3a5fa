"""Make test images of a model's template, whose labels are known."""

from collections.abc import Iterator
from typing import NamedTuple

import nibabel as nb
import numpy as np
from scipy.spatial.transform import Rotation

from bids_unet.image._geometry import Array, Grid, make_affine
from bids_unet.models._labels import tissue_codes
from bids_unet.training.augmentation._pipeline import Augmenter
from bids_unet.training.recipe._augmentation import NO_AUGMENTATION, SyntheticHead
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import Cohort

_SPACING, _MARGIN = 2.0, 10.0  # in atlas units
_TURN = (20, 10, -15)  # degrees of pitch, roll and yaw
_SHADING = 3.0  # from the top of the view to its bottom
_NOISE = 0.04
_SEED = 0
_IN_A_HEAD = NO_AUGMENTATION.model_copy(update={'synthetic_head': SyntheticHead(replace=0)})


class View(NamedTuple):
    title: str
    contrast: str
    image: nb.Nifti1Image
    tissue5: Array  # the labels that the model was taught


def template_views(recipe: Recipe, cohort: Cohort) -> Iterator[View]:
    """Yield the first template as it is, turned, shaded, and painted in another contrast."""
    source, query = cohort.sources[0], recipe.templates[0].image
    suffix = query.get('suffix') if isinstance(query, dict) else None
    own = str(suffix) if suffix in recipe.contrasts else recipe.contrasts[0]
    low, high = cohort.atlas.grid.bounds()
    window = Grid.around(low - _MARGIN, high + _MARGIN, _SPACING)
    affine = make_affine(np.eye(3) * cohort.mm_per_unit) @ window.affine
    codes = np.array(tissue_codes(recipe.structures), np.uint8)

    def view(title: str, contrast: str, grid: Grid = window, gain: Array | float = 1.0) -> View:
        rng, is_plain = np.random.default_rng(_SEED), title == 'As it is'
        weights = {name: int(name == contrast) for name in recipe.appearances}
        painter = recipe.model_copy(update={'appearance_weights': weights})
        steps = NO_AUGMENTATION if is_plain else _IN_A_HEAD
        steps = steps.with_probabilities({'repainting': float(contrast != own)})
        patch = Augmenter(cohort, painter).sample(source, grid, steps, rng).patch
        values = patch.image * gain
        if not is_plain:
            values = np.abs(values + _NOISE * rng.standard_normal(values.shape, np.float32))
        image = nb.Nifti1Image(values.astype(np.float32), affine)
        return View(title, contrast, image, codes[patch.classes])

    turn = make_affine(Rotation.from_euler('xyz', _TURN, degrees=True).as_matrix())
    yield view('As it is', own)
    yield view('Turned', own, grid=window.moved(turn))
    yield view('Shaded', own, gain=_SHADING ** np.linspace(-0.5, 0.5, window.shape[2]))
    others = [name for name in recipe.contrasts if name != own and name in recipe.appearances]
    if others:
        yield view(f'Painted as {others[0]}', others[0])
