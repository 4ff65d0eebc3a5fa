"""Put together the recipe for sections that the options describe."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._architectures import SECTION_ARCHITECTURES
from bids_unet.models._select import UNKNOWN_SPECIES
from bids_unet.models._spec import explain
from bids_unet.models._species import binomial
from bids_unet.training.recipe._toml import merge_tables, read_tables, shipped_recipes
from bids_unet.training.sections._recipe import SectionRecipe

Tables = dict[str, Any]
_NETWORK_TABLES = ('network', 'schedule')
_FROM_SCRATCH = {'steps': 2000}
_ADAPTING = {'steps': 400, 'learning_rate': 0.004}


def tables_of_template(template: str) -> Tables:
    recipes = [read_tables(shipped_recipes()[name]) for name in catalogue.shipped_section_models()]
    known = {tables['atlas']['template']: tables for tables in recipes}
    if template.removeprefix('tpl-') not in known:
        raise BidsUnetError(
            f'{template}: no shipped recipe cuts sections from it, only from {", ".join(known)}. '
            'Write one (docs/sections.md#recipes), and give it with --recipe.'
        )
    return known[template.removeprefix('tpl-')]


def tables_for_own_sections(init: str | None, species: str | None) -> Tables:
    tables: Tables = {'name': 'own-sections', 'species': UNKNOWN_SPECIES, 'schedule': _FROM_SCRATCH}
    terms = "Trained on its user's own sections, whose terms are not stated."
    if init:
        spec = catalogue.read_section_spec(catalogue.find_model(init))
        tables = spec.model_dump(include={'species', 'references', 'length_mm', 'network'})
        tables |= {'name': f'{spec.name}-adapted', 'schedule': _ADAPTING}
        terms += f' For {spec.name}, which it started from: {spec.data_terms}'
    if species and binomial(species) != tables['species']:
        tables |= {'species': binomial(species), 'length_mm': None}
    return tables | {'description': "Regions as in its user's own sections", 'data_terms': terms}


def with_network(
    tables: Tables, architecture: str | None, preset: str | None, init: str | None
) -> Tables:
    """Put a network into the recipe's tables: by default that of `init`, or else its own."""
    own = tables.get('network', {}).get('architecture', 'section-unet')
    parent = catalogue.find_model(init) if init else None
    theirs = catalogue.read_section_spec(parent).network if parent else None
    architecture = architecture or (theirs.architecture if theirs else own)
    traits = SECTION_ARCHITECTURES.get(architecture)  # a misspelt one is refused with the recipe
    if not (traits and traits.has_presets):
        if preset:
            raise BidsUnetError('--preset is for a published method. Give --arch maskrcnn too.')
        if own != architecture:
            return {key: value for key, value in tables.items() if key not in _NETWORK_TABLES}
        return tables | ({'network': theirs.model_dump()} if theirs else {})
    if own == architecture and not preset and not parent:
        return tables
    path = shipped_recipes()[f'{architecture}-{preset or "small"}']
    if parent and theirs and theirs.architecture == architecture and not preset:
        path = parent / catalogue.RECIPE_FILE
    given = read_tables(path)
    tables = merge_tables(tables, {'variation': given['variation']})
    name = f'{tables.get("name", "sections").removesuffix(f"-{architecture}")}-{architecture}'
    return tables | {key: given[key] for key in _NETWORK_TABLES} | {'name': name}


def build_section_recipe(tables: Tables, origin: object, steps: int | None) -> SectionRecipe:
    """Validate the tables. `steps` are shared between the phases as the recipe's own are."""
    try:
        recipe = SectionRecipe.model_validate(tables)
    except ValidationError as error:
        raise BidsUnetError(
            f'{origin}: is not a valid recipe ({explain(error)}). See docs/sections.md#recipes.'
        ) from error
    if recipe.weights and not recipe.network.finds_instances:
        raise BidsUnetError(
            f'{Path(recipe.weights)}: only --arch maskrcnn starts from a file of weights. '
            'Start the U-Net from a model, with --init.'
        )
    if not steps:
        return recipe
    schedule = recipe.schedule
    first = steps * schedule.heads.steps // (schedule.heads.steps + schedule.steps)
    update = {'steps': steps - first, 'heads': schedule.heads.model_copy(update={'steps': first})}
    return recipe.model_copy(update={'schedule': schedule.model_copy(update=update)})
