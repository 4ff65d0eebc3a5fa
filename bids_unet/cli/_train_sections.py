"""The part of `bids-unet train` that is for 2D sections."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli._template_options import model_reference
from bids_unet.models._architectures import SECTION_ARCHITECTURES

if TYPE_CHECKING:
    from bids_unet.training.engine._runner import RunOptions
    from bids_unet.training.sections._recipe import SectionRecipe

_FOR_MRI = (
    *('template_labels', 'template_mask', 'label_with', 'data_dir', 'contrast'),
    *('participant_label', 'denoise', 'n4', 'only', 'enable', 'disable'),
    *('label_names', 'check_scans'),
)


def is_for_sections(arguments: Namespace) -> bool:
    from bids_unet.models import _catalogue as catalogue
    from bids_unet.training.recipe._resolve import find_recipe
    from bids_unet.training.recipe._toml import read_tables

    if arguments.recipe and read_tables(find_recipe(arguments.recipe)).get('kind') == 'sections':
        return True
    if arguments.arch:
        return arguments.arch in SECTION_ARCHITECTURES
    if arguments.init:
        return catalogue.is_for_sections(catalogue.find_model(arguments.init))
    # MRI needs one of those two.
    return bool(arguments.dataset) and not any(arguments.dataset.rglob('*.nii*'))


def train(arguments: Namespace, settings: 'RunOptions') -> str:
    from bids_unet.training.recipe._resolve import find_recipe
    from bids_unet.training.recipe._toml import read_tables
    from bids_unet.training.sections import _resolve as recipes
    from bids_unet.training.sections._own_source import find_labelled_sections
    from bids_unet.training.sections._train import train_sections

    _refuse_options_for_mri(arguments)
    own, init = [], model_reference(arguments.init)
    if arguments.dataset:
        own = find_labelled_sections(arguments.dataset, arguments.corrections)
        tables = recipes.tables_for_own_sections(init, arguments.species)
    elif arguments.recipe:
        tables = read_tables(find_recipe(arguments.recipe))
    else:
        tables = recipes.tables_of_template(arguments.template)
    if not own and 'atlas' not in tables:
        raise BidsUnetError(
            f'{arguments.recipe}: has no [atlas] to cut sections from. Add one, or give --dataset.'
        )
    given = {'init': init, 'seed': arguments.seed, 'weights': arguments.weights}
    tables = recipes.with_network(tables, arguments.arch, arguments.preset, init)
    tables |= {
        name: str(value) if isinstance(value, Path) else value
        for name, value in given.items()
        if value is not None
    }
    recipe = recipes.build_section_recipe(
        tables, arguments.recipe or 'The options', arguments.steps
    )
    if arguments.weights and not (arguments.recipe or init):
        recipe = _with_backbone_of(arguments.weights, recipe)
    spec = train_sections(recipe, own, arguments.output_dir, settings, arguments.download_templates)
    regions = ', '.join(region.name for labels in spec.label_sets.values() for region in labels)
    sections = f'{len(own)} labelled sections' if own else f'sections of {spec.training.template}'
    return f'Trained {spec.name} on {sections}. Its regions: {regions}.'


def _with_backbone_of(weights: Path, recipe: 'SectionRecipe') -> 'SectionRecipe':
    """Let the file choose a preset's ResNet. torchvision has COCO weights for ResNet-50 only."""
    from bids_unet.training.sections._torchvision_weights import backbone_of, read_weights

    own, theirs = recipe.network.backbone, backbone_of(read_weights(weights))
    if theirs in (None, own):
        return recipe
    print(f"note: The backbone is a {theirs}, as in {weights.name}, and not the preset's {own}.")
    network = recipe.network.model_copy(update={'backbone': theirs})
    return recipe.model_copy(update={'network': network})


def _refuse_options_for_mri(arguments: Namespace) -> None:
    given = [name for name in _FOR_MRI if getattr(arguments, name) not in (None, [])]
    if arguments.arch not in (None, *SECTION_ARCHITECTURES):
        given.append(f'arch {arguments.arch}')
    if given:
        raise BidsUnetError(
            f'--{given[0].replace("_", "-")} is for MRI, not for sections. Leave it out; '
            'docs/sections.md#recipes says what a recipe can change.'
        )
