"""The options of `train` that choose a published method."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING, Any

from bids_unet._errors import BidsUnetError
from bids_unet.cli._options import absolute_path
from bids_unet.cli._template_options import model_reference
from bids_unet.models._architectures import (
    ARCHITECTURES,
    DEFAULT_ARCHITECTURE,
    SECTION_ARCHITECTURES,
)

if TYPE_CHECKING:
    from bids_unet.training.recipe._schema import Recipe
    from bids_unet.training.sources._labelled_scans import Example

_CLEANING = {'denoise': 'with non-local means', 'n4': 'with N4'}


def add_method_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('published methods (docs/methods.md describes them)')
    group.add_argument(
        '--arch',
        choices=[DEFAULT_ARCHITECTURE, *ARCHITECTURES, *SECTION_ARCHITECTURES],
        help=f'default: that of the recipe or of --init, or {DEFAULT_ARCHITECTURE}. The last two '
        'are for 2D sections (docs/sections.md#training)',
    )
    group.add_argument(
        '--preset',
        choices=['small', 'paper'],
        help='minutes on a CPU (default), or the published sizes and schedule, for a GPU',
    )
    group.add_argument(
        '--weights',
        type=absolute_path,
        metavar='FILE',
        help="for maskrcnn to start from: torchvision's weights of a ResNet, or with --preset "
        "paper those of its Mask R-CNN for COCO. The file's ResNet replaces the preset's",
    )
    for name, text in _CLEANING.items():
        group.add_argument(
            f'--{name}',
            action=BooleanOptionalAction,
            help=f"clean each scan {text}, in training and in use (default: the preset's)",
        )


def chosen_architecture(arguments: Namespace, recipe: 'Recipe | None' = None) -> str | None:
    """Return the published method that the options name, or None for the default network."""
    from bids_unet.training.recipe._presets import architecture_of

    of_recipe = recipe.method.network.architecture if recipe and recipe.method else None
    chosen = arguments.arch or of_recipe or architecture_of(model_reference(arguments.init))
    if chosen not in (None, DEFAULT_ARCHITECTURE):
        return str(chosen)
    for option in ('preset', *_CLEANING):
        if getattr(arguments, option) is not None:
            raise BidsUnetError(f'--{option} is for a published method. Choose one with --arch.')
    return None


def add_to_recipe(recipe: 'Recipe', arguments: Namespace) -> 'Recipe':
    from bids_unet.training.recipe import _presets as presets
    from bids_unet.training.recipe._toml import build_recipe

    if not (architecture := chosen_architecture(arguments, recipe)):
        return recipe.model_copy(update={'method': None})
    init = model_reference(arguments.init)
    if recipe.method and not (arguments.arch or arguments.preset):
        own = _with_cleaning(recipe.method.model_dump(), arguments)
        own['init'] = init if presets.architecture_of(init) else own['init']
        return build_recipe(recipe.model_dump() | {'method': own}, arguments.recipe)
    if arguments.template:
        single = presets.with_one_template(recipe, _contrast(arguments))
        # A host that has yet to be trained needs all of its recipe's sources.
        recipe = single if presets.host_of_recipe(single, init) else recipe
    tables = _with_cleaning(presets.method_tables(architecture, arguments.preset, init), arguments)
    return presets.with_method(recipe, tables, presets.host_of_recipe(recipe, init))


def plan_for_dataset(arguments: Namespace) -> tuple['Recipe', list['Example'], list['Example']]:
    """Return the recipe, the scans to train on, and those to validate on."""
    from bids_unet.models._catalogue import find_model, read_spec
    from bids_unet.models._species import HUMAN
    from bids_unet.training._finetune import recipe_for_update
    from bids_unet.training.recipe import _presets as presets
    from bids_unet.training.sources import _bids_scans as scans

    root, init = arguments.dataset, model_reference(arguments.init)
    architecture = chosen_architecture(arguments) or ''
    tables = _with_cleaning(presets.method_tables(architecture, arguments.preset, init), arguments)
    species = arguments.species or (read_spec(find_model(init)).species if init else HUMAN)
    if ARCHITECTURES[tables['network']['architecture']].learns_from == 'nothing':
        found = scans.find_unlabelled(root, species)
    else:
        found = scans.find_labelled(root, arguments.corrections, species)
    examples, validation = scans.split_by_subject(
        root, found, _contrast(arguments), arguments.participant_label, tables.get('keep') == 'best'
    )
    contrasts = list(dict.fromkeys(example.contrast for example in examples))
    host = presets.host_of_scans(species, contrasts, init)
    recipe = recipe_for_update(host, examples, species)
    recipe = recipe.model_copy(update={'name': read_spec(find_model(host)).name})
    return presets.with_method(recipe, tables, host), examples, validation


def _contrast(arguments: Namespace) -> str | None:
    from bids_unet.models._select import contrast_named

    return arguments.contrast and (contrast_named(arguments.contrast) or arguments.contrast)


def _with_cleaning(method: dict[str, Any], arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name in _CLEANING if (value := getattr(arguments, name)) is not None}
    return method | {'network': method['network'] | given}
