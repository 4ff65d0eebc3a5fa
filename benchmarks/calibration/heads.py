"""Draw whole heads, whose labels are known, from the sources that the models were trained on."""

from typing import NamedTuple

import numpy as np

from bids_unet.image._geometry import Grid
from bids_unet.models._catalogue import find_model
from bids_unet.models._labels import tissue_codes
from bids_unet.models._store import load_model
from bids_unet.training.augmentation._pipeline import Augmenter
from bids_unet.training.recipe._toml import read_recipe, shipped_recipes
from bids_unet.training.sources._atlas import align_with_model, cohort_of_model
from bids_unet.training.sources._find import LabelMapFile, find_sources
from bids_unet.training.sources._load import load_source
from common import DATA

_LABEL_MAPS = 4  # of each recipe; each takes seconds to load
# In atlas units.
_MARGIN = 12.0
_SPACINGS = (1.25, 2.2)
# These are done afterwards, to the voxels' grid, as a scanner would.
_LEFT_OUT = ('truncation', 'tight_view', 'thick_slices', 'large_voxels', 'subsampling')


class Head(NamedTuple):
    values: np.ndarray
    five: np.ndarray  # the codes of the five tissues
    spacing: float  # in atlas units


class Heads:
    def __init__(self, name):
        self.model, recipe = load_model(find_model(name)), read_recipe(shipped_recipes()[name])
        files = find_sources(recipe, DATA, download=False)
        maps = [one for one in files if isinstance(one, LabelMapFile)]
        files = [one for one in files if one not in maps[_LABEL_MAPS:]]
        sources = [align_with_model(load_source(one, recipe), self.model) for one in files]
        self.sources = [source for source in sources if not source.cut_off]
        self.augmenter = Augmenter(cohort_of_model(self.model, self.sources, []), recipe)
        self.codes = np.array(tissue_codes(recipe.structures), np.uint8)
        settings = recipe.segmenter.augmentation.with_probabilities(dict.fromkeys(_LEFT_OUT, 0))
        turned = settings.rigid_motion.model_copy(update={'rotation': 0.25, 'translation': 0.02})
        self.settings = settings.model_copy(update={'rigid_motion': turned})

    def draw(self, rng):
        low, high = self.model.atlas.grid.bounds()
        spacing = rng.uniform(*_SPACINGS)
        window = Grid.around(low - _MARGIN, high + _MARGIN, spacing)
        source = self.sources[rng.integers(len(self.sources))]
        patch = self.augmenter.sample(source, window, self.settings, rng).patch
        return Head(patch.image, self.codes[patch.classes], spacing)
