"""Add a published method's preset to a recipe, and find the model that hosts it."""

from typing import Any, get_args

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import RECIPE_FILE, find_model, read_spec, shipped_models
from bids_unet.models._labels import Tissue
from bids_unet.models._select import choose_model
from bids_unet.models._spec import ModelSpec
from bids_unet.models._species import binomial
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import build_recipe, read_tables, shipped_recipes


def architecture_of(model: str | None) -> str | None:
    method = read_spec(find_model(model)).method if model else None
    return method.network.architecture if method else None


def method_tables(architecture: str, preset: str | None, init: str | None) -> dict[str, Any]:
    """Read the settings of a method's preset.

    A model of the same method gives its weights, and without a preset its settings too.
    """
    theirs = architecture_of(init)
    if theirs not in (None, architecture):
        raise BidsUnetError(
            f'{init}: is a {theirs} model, so {architecture} cannot start from it. '
            'Leave out --arch, or start from another model.'
        )
    path = shipped_recipes()[f'{architecture}-{preset or "small"}']
    if init and theirs and not preset:
        path = find_model(init) / RECIPE_FILE
    return dict(read_tables(path)['method'], init=init if theirs else None)


def with_method(recipe: Recipe, method: dict[str, Any], host: str | None) -> Recipe:
    """Add a method to a recipe. With a `host`, only the method is trained."""
    architecture, network = method['network']['architecture'], dict(method['network'])
    # A preset serves every species, so it may name structures that this one lacks.
    known = {*recipe.structures, *get_args(Tissue)}
    groups = network.get('shared_gaussians', [])
    network['shared_gaussians'] = [[name for name in group if name in known] for group in groups]
    contrasts = ' and '.join(recipe.contrasts)
    tables: dict[str, Any] = recipe.model_dump() | {
        'name': f'{recipe.name.removesuffix(f"-{architecture}")}-{architecture}',
        'description': f'{architecture} for {contrasts} scans of {recipe.species}',
        'masks_any_contrast': False,
        'method': method | {'network': network},
    }
    if host:
        spec = read_spec(find_model(host))
        tables |= {'init': host, 'brain_volume_ml': spec.brain_volume_ml}
        tables['references'] = list(dict.fromkeys([*recipe.references, *spec.references]))
        for stage, settings in spec.networks.items():
            tables[stage] |= {'steps': 0, 'network': settings}
    return build_recipe(tables, architecture)


def host_of_recipe(recipe: Recipe, init: str | None) -> str | None:
    """Find the model that already serves the recipe's scans, if there is one."""
    candidates = [init]
    if not init or architecture_of(init):
        candidates += [recipe.name if recipe.name in shipped_models() else None, recipe.init]
    for model in filter(None, candidates):
        spec = read_spec(find_model(model))
        is_alike = list(spec.structures.items()) == list(recipe.structures.items())
        if is_alike and _serves(spec, recipe.species, recipe.contrasts):
            return model
    return None


def host_of_scans(species: str, contrasts: list[str], init: str | None) -> str:
    if init and (
        not architecture_of(init) or _serves(read_spec(find_model(init)), species, contrasts)
    ):
        return init
    folders = {choose_model(species, contrast, None).folder for contrast in contrasts}
    if len(folders) > 1:
        raise BidsUnetError(
            f'No one model hosts {" and ".join(contrasts)} scans of {species}. '
            'Choose one with --contrast.'
        )
    return folders.pop().name


def with_one_template(recipe: Recipe, contrast: str | None) -> Recipe:
    """Leave out the other sources of a shipped recipe: its first image of that contrast stays."""
    for entry in recipe.templates:
        suffix = entry.image.get('suffix') if isinstance(entry.image, dict) else None
        suffix = suffix if suffix in recipe.contrasts else recipe.contrasts[0]
        if contrast in (None, suffix):
            sources = {'templates': [entry.model_copy(update={'weight': 1.0})], 'label_maps': []}
            return recipe.model_copy(update=sources | {'contrasts': [suffix]})
    raise BidsUnetError(f'{recipe.name}: has no {contrast} template. Leave out --contrast.')


def _serves(spec: ModelSpec, species: str, contrasts: list[str]) -> bool:
    return binomial(spec.species) == binomial(species) and set(contrasts) <= set(spec.contrasts)
