"""Write the recipe for a template, from what was found in its files."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import RECIPE_FILE, find_model, read_spec
from bids_unet.models._labels import Structure, Structures
from bids_unet.models._species import binomial
from bids_unet.training.inspection._inspect import Findings, NewTemplate
from bids_unet.training.inspection._labels import FREESURFER, Labels
from bids_unet.training.inspection._names import FEW
from bids_unet.training.inspection._outline import surface_of
from bids_unet.training.inspection._remarks import Remarks, as_ranges
from bids_unet.training.inspection._vocabulary import resolve
from bids_unet.training.recipe._schema import AIR, Recipe
from bids_unet.training.recipe._toml import build_recipe, read_tables, shipped_recipes
from bids_unet.utils._files import split_image_name

_BASE, _FAMILIES = 'one-template', ('primate', 'rodent')
_PAINTED = ('T1w', 'T2w')
_OTHER_CONTRAST = 4  # the weight of its appearance, as it has no real image
_INHERITED = ('structures', 'sulcal_structure', 'sulcal_material', 'materials', 'appearances')
# Labels that part cortex from the fluid round it already take in half of the blurred edge.
_MARGIN, _MARGIN_WITHIN_FLUID = 1.0, 0.5
_LINES = 20  # so many codes get a line each
_MAPPING = 'own'
_WORDS = {
    'GM': 'cerebral gray matter',
    'WM': 'white matter',
    'CSF': 'fluid',
    'csf': 'fluid',
    'deep': 'deep nuclei',
}


def write_recipe(template: NewTemplate, found: Findings, remarks: Remarks) -> Recipe:
    init, labels = template.init or found.model, found.labels
    tables = _base_tables(found.model, init)
    structures = {name: Structure(**fields) for name, fields in tables['structures'].items()}
    entry: dict[str, Any] = {
        'template': template.name,
        'image': str(template.image),
        'mask': found.mask and str(found.mask),
        'outline': found.outline and found.outline.kind,
        'orientation': found.orientation,
        'voxel_scale': found.voxel_scale,
    }
    held: dict[int, list[str]] = {}
    is_complete = False
    if labels:
        held = resolve(labels.meanings, structures)
        held[0] = _in_gaps(labels, held, structures, tables['sulcal_structure'])
        if labels.are_whole and not found.is_recognised:
            held = {code: names[:1] for code, names in held.items()}
        is_complete = labels.are_whole and all(len(names) <= 1 for names in held.values())
        entry |= _label_entry(labels, is_outlined=bool(found.outline))
        remarks.key += _describe(labels, held, structures)
        mapping = _mapping(held if found.outline else held | {0: []}, labels.strays, structures)
        tables['mappings'] = {_MAPPING: mapping | found.sides}
    if template.teacher or not is_complete:
        entry['labelled_by'] = found.model
        job = 'divides the labels further, and fills their gaps' if labels else 'labels the image'
        remarks.notes.append(f'The model {read_spec(find_model(found.model)).name} {job}.')
    labeller = read_spec(find_model(found.model))
    is_trusted = template.teacher or binomial(labeller.species) == found.species
    trusted = {name for name, one in labeller.structures.items() if one.region and is_trusted}
    _keep_regions(tables, trusted | {n[0] for n in held.values() if len(n) == 1}, remarks)

    painted = [name for name in _PAINTED if name in tables['appearances']]
    tables['appearance_weights'] = {n: _OTHER_CONTRAST for n in painted if n != found.contrast}
    contrasts = list(dict.fromkeys([found.contrast, *painted]))
    title = f'{template.name} cohort {template.cohort}' if template.cohort else template.name
    name = re.sub(r'[^A-Za-z0-9._-]+', '-', title or split_image_name(template.image)[0])
    tables |= {
        'name': name.strip('._-') or 'template',
        'description': f'{", ".join(contrasts)} scans, trained on {title or template.image.name}',
        'species': found.species,
        'contrasts': contrasts,
        'masks_any_contrast': len(painted) > 1,
        'data_terms': f'{template.terms} Its starting weights keep the terms of their own model.',
        'init': init,
        'mask_margin': _margin(found, held, structures),
        'templates': [entry],
    }
    return build_recipe(tables, template.image)


def _base_tables(model: str, init: str) -> dict[str, Any]:
    """Return the base recipe that has the model's structures, with the networks of `init`."""
    folder, recipes = find_model(model), shipped_recipes()
    families = (read_tables(recipes[f'{_BASE}-{family}']) for family in _FAMILIES)
    names = read_spec(folder).structures.keys()
    tables = next((one for one in families if one['structures'].keys() == names), None)
    if tables is None:
        own = read_tables(folder / RECIPE_FILE)
        tables = read_tables(recipes[_BASE]) | {'appearances': {}}
        tables |= {key: own[key] for key in _INHERITED if key in own}
    for stage, network in read_spec(find_model(init)).networks.items():
        tables[stage]['network'] = network.model_dump()
    return tables


def _in_gaps(
    labels: Labels, held: dict[int, list[str]], structures: Structures, fluid: str
) -> list[str]:
    """List what the unlabelled parts of the brain may be: fluid, or what no label names."""
    named = {name for names in held.values() for name in names}
    has_tissues = len(labels.sizes) <= FEW and labels.are_whole
    if labels.origin == FREESURFER or (has_tissues and fluid not in named):
        return [fluid]
    taken = {names[0] for names in held.values() if len(names) == 1}
    taken = {n for n in taken if structures[n].region or (n == 'cortex' and labels.are_whole)}
    return [fluid, *(name for name in structures if name not in {fluid, *taken})]


def _label_entry(labels: Labels, is_outlined: bool) -> dict[str, Any]:
    files = [str(path) for path in labels.paths]
    if labels.kind == 'probabilities' and is_outlined:
        return {'probabilities': files, 'mapping': _MAPPING}
    if labels.kind == 'probabilities':
        raise BidsUnetError(
            f'{labels.title}: do not cover the whole brain. Give the maps of its gray and its '
            'white matter, or add --template-mask.'
        )
    if is_outlined and not labels.volume:
        return {'labels': files[0], 'mapping': _MAPPING}
    return {'layers': [{'file': files[0], 'mapping': _MAPPING, 'volume': labels.volume}]}


def _mapping(
    held: dict[int, list[str]], strays: list[int], structures: Structures
) -> dict[str, Any]:
    codes = defaultdict(list)
    for code in sorted([*held, *strays]):
        if code or held[code]:
            codes['|'.join(_by_tissue(held.get(code, []), structures)) or AIR].append(code)
    return {'labels': dict(codes)}


def _by_tissue(names: list[str], structures: Structures) -> list[str]:
    """Put a tissue's name in place of its structures, where it has several and all are listed."""
    members = defaultdict(set)
    for name, structure in structures.items():
        members[structure.tissue].add(name)
    whole = {tissue for tissue, own in members.items() if len(own) > 1 and own <= set(names)}
    return list(dict.fromkeys(t if (t := structures[n].tissue) in whole else n for n in names))


def _describe(labels: Labels, held: dict[int, list[str]], structures: Structures) -> list[str]:
    """Say what each code was taken for."""

    def taken_for(code: int) -> str:
        if len(held[code]) == len(structures):
            return 'any part of the brain'
        words = [_WORDS.get(name, name) for name in _by_tissue(held[code], structures)]
        return ' or '.join(words).replace('_', ' ') or 'background'

    lines = [f'Labels, named by {labels.origin}:']
    if len(labels.sizes) <= _LINES:
        for code, meaning in labels.meanings.items():
            label = labels.paths[code - 1].name if code <= len(labels.paths) > 1 else meaning.name
            lines.append(f'  {code} {label}: {taken_for(code)}')
        return lines
    groups = defaultdict(list)
    for code in labels.sizes:
        groups[taken_for(code)].append(code)
    return lines + [f'  {text}: {as_ranges(codes)}' for text, codes in sorted(groups.items())]


def _keep_regions(tables: dict[str, Any], kept: set[str], remarks: Remarks) -> None:
    """Drop the other regions, which only a model of another species would outline."""
    dropped = [n for n, s in tables['structures'].items() if s.get('region') and n not in kept]
    for name in dropped:
        tables['structures'][name]['region'] = []
    if dropped:
        remarks.notes.append(
            'The new model will write only those regions that the labels name, as a model of '
            "another species is not trusted with them. To take a model's, give --label-with."
        )


def _margin(found: Findings, held: dict[int, list[str]], structures: Structures) -> float:
    """Return the rim that the mask gets round the labels. A user's own mask gets none."""
    if found.outline and found.labels and found.outline.kind == 'labels':
        fluids = [
            c for c, names in held.items() if any(structures[n].tissue == 'CSF' for n in names)
        ]
        is_fluid = np.isin(found.labels.codes[surface_of(found.outline.brain)], fluids)
        return _MARGIN_WITHIN_FLUID if is_fluid.mean() > 0.5 else _MARGIN
    return 0.0
