"""Sources that are grafted into a head, cut off, or left out of the atlas."""

import nibabel as nb
import numpy as np
import pytest

from bids_unet.training.recipe._toml import build_recipe, read_tables
from bids_unet.training.sources._atlas import build_cohort
from bids_unet.training.sources._find import find_sources
from bids_unet.training.sources._load import load_source

HEAD = {'file': 'egg.nii', 'mapping': 'egg', 'filling': 'gap'}


@pytest.fixture(scope='module')
def sources_with(tiny_recipe):
    """Load the demo template as it is, and again with some keys."""
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, 96)] * 3, indexing='ij')
    reach = np.sqrt(x**2 + (y / 1.25) ** 2 + (z / 0.9) ** 2)
    egg = np.select([reach < 0.5, reach < 0.57, reach < 0.7], [3, 2, 1]).astype(np.uint8)
    # A tenth of the brain's size, as another species' head would be.
    nb.save(nb.Nifti1Image(egg, np.diag([0.3, 0.3, 0.3, 1])), tiny_recipe.with_name('egg.nii'))

    def load(**keys):
        tables = read_tables(tiny_recipe)
        first, structure = tables['templates'][0], next(iter(tables['structures']))
        tables |= {'templates': [first, first | keys], 'label_maps': []}
        tables['materials'] |= {name: {'intensity': [0, 1]} for name in ('gap', 'skull', 'scalp')}
        tables['mappings']['egg'] = {'labels': {'scalp': [1], 'skull': [2], structure: [3]}}
        recipe = build_recipe(tables, 'test')
        files = find_sources(recipe, tiny_recipe.parent, download=False)
        return recipe, [load_source(one, recipe) for one in files]

    return load


def test_a_grafted_brain_keeps_its_size_and_gets_a_skull_round_it(sources_with):
    recipe, (plain, grafted) = sources_with(head=HEAD)
    assert grafted.brain_volume == pytest.approx(plain.brain_volume, rel=0.03)
    assert (grafted.image, grafted.has_head) == (None, True)
    names = np.array(recipe.material_names)
    near = names[grafted.heads[0][(grafted.distance > 20) & (grafted.distance < 50)]]
    assert np.isin(near, ['skull', 'gap']).mean() > 0.95
    assert np.mean(near == 'skull') > 0.6


def test_a_cut_source_is_trimmed_but_neither_stretched_nor_averaged(sources_with):
    recipe, sources = sources_with(cut_off=True, in_atlas=False)
    whole, cut = sources
    assert cut.classes[:, 0].any()
    assert cut.classes[:, -1].any()
    both, alone = (build_cohort(group, recipe.structures) for group in (sources, [whole]))
    assert (both.atlas.probabilities == alone.atlas.probabilities).all()
    assert both.brain_volumes.tolist() == [whole.brain_volume]
    assert both.sources[1].grid.spacing == pytest.approx(both.sources[0].grid.spacing, rel=0.02)
