"""Write the recipe for a template that has none, after that of the closest shipped model."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.models._catalogue import RECIPE_FILE, find_model, read_spec
from bids_unet.models._labels import Structure
from bids_unet.models._select import contrast_named, shipped_specs
from bids_unet.models._species import binomial, typical_brain_ml
from bids_unet.templates._template import Template
from bids_unet.training.recipe import _toml as recipe_files
from bids_unet.training.recipe._label_schemes import Scheme, guess_scheme, scheme_mapping
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._templateflow import discover_files
from bids_unet.utils._files import split_image_name

_INHERITED = (
    *('structures', 'sulcal_structure', 'sulcal_material', 'closing_radius', 'mask_margin'),
    *('materials', 'locator', 'segmenter'),
)


@dataclass(frozen=True)
class NewTemplate:
    image: Path
    labels: Path | None = None
    mask: Path | None = None
    species: str | None = None
    contrast: str | None = None
    init: str | None = None
    teacher: str | None = None
    orientation: str = 'header'
    voxel_scale: float = 1.0
    name: str | None = None  # in TemplateFlow
    cohort: str | None = None
    terms: str = 'Not stated.'


def in_templateflow(template: NewTemplate, source: Template, download: bool) -> NewTemplate:
    """Fill in what the user did not give from the template's folder."""
    contrast = template.contrast and (contrast_named(template.contrast) or template.contrast)
    found = discover_files(source, contrast, download)
    labels = None if template.teacher else found.labels
    return replace(
        template,
        image=found.image,
        labels=template.labels or labels,
        mask=template.mask or (None if template.labels or labels else found.mask),
        species=template.species or source.species(),
        name=source.name,
        cohort=source.cohort,
        terms=f'tpl-{source.name}: {source.description().get("License", "Not stated")}.',
    )


def recipe_for(template: NewTemplate) -> Recipe:
    if not template.species:
        raise BidsUnetError(f'{template.image}: its species is not known. Give it with --species.')
    stem = split_image_name(template.image)[0]
    contrast = template.contrast or contrast_named(stem.rpartition('_')[2])
    if not contrast:
        raise BidsUnetError(f'{template.image}: its contrast is not known. Give --contrast.')
    contrast = contrast_named(contrast) or contrast
    scheme, brain_ml = _inspect(template)
    parent = template.init or template.teacher or _closest_model(brain_ml, contrast, template)

    entry: dict[str, Any] = {
        'template': template.name,
        'image': str(template.image),
        'mask': template.mask and str(template.mask),
        'orientation': template.orientation,
        'voxel_scale': template.voxel_scale,
    }
    needs_teacher = bool(template.teacher) or scheme in (None, 'mask', 'tissue3')
    if needs_teacher:
        entry['labelled_by'] = template.teacher or parent
    tables = _inherit(entry.get('labelled_by', parent), contrast)
    if scheme == 'mask':
        entry['mask'] = str(template.labels)
    elif scheme:
        entry |= {'labels': str(template.labels), 'mapping': scheme}
        _teach_scheme(tables, scheme, needs_teacher)
    if entry['mask']:
        tables['mask_margin'] = 0
    title = f'{template.name} cohort {template.cohort}' if template.cohort else template.name
    name = re.sub(r'[^A-Za-z0-9._-]+', '-', title or stem).strip('._-') or 'template'
    tables |= {
        'name': name,
        'description': f'{contrast} scans, trained on {title or template.image.name}',
        'species': binomial(template.species),
        'contrasts': [contrast],
        'data_terms': f'{template.terms} Its starting weights keep the terms of their own model.',
        'init': parent,
        'templates': [entry],
    }
    return recipe_files.build_recipe(tables, template.image)


def _inspect(template: NewTemplate) -> tuple[Scheme | None, float | None]:
    """Return the numbering of the labels, and the brain's volume in ml."""
    path = template.labels or template.mask
    if path is None:
        return None, typical_brain_ml(template.species or '')
    scan = read_scan(load_image(path))
    scheme = guess_scheme(np.unique(scan.voxels).tolist(), path) if template.labels else None
    volume = np.count_nonzero(scan.voxels) * scan.grid.voxel_volume * template.voxel_scale**3
    return scheme, volume / 1000


def _closest_model(brain_ml: float | None, contrast: str, template: NewTemplate) -> str:
    if brain_ml is None:
        raise BidsUnetError(
            f'{template.image}: has no labels or mask, and the brain size of {template.species} '
            'is not known. Give it a mask, or name a model of that size with --label-with.'
        )

    def distance(folder: Path) -> tuple[bool, float]:
        spec = shipped_specs()[folder]
        ratio = brain_ml / math.sqrt(math.prod(spec.brain_volume_ml))
        return contrast not in spec.contrasts, abs(math.log(ratio))

    folders = [folder for folder, spec in shipped_specs().items() if not spec.leaves_lesions]
    return min(folders, key=distance).name


def _inherit(model: str, contrast: str) -> dict[str, Any]:
    """Return the model's structures and augmentation, with the schedule for a single template."""
    folder = find_model(model)
    parent = recipe_files.read_tables(folder / RECIPE_FILE)
    animal = recipe_files.read_tables(recipe_files.shipped_recipes()['animal'])
    tables = {key: parent[key] for key in _INHERITED if key in parent}
    appearance = parent.get('appearances', {}).get(contrast)
    tables['appearances'] = {contrast: appearance or {}}
    can_paint = appearance is not None or read_spec(folder).contrasts == [contrast]
    for stage in ('locator', 'segmenter'):
        augmentation = tables[stage].get('augmentation', {})
        if 'synthetic_head' not in augmentation:
            augmentation = animal[stage]['augmentation']
        augmentation = augmentation | {'repainting': {'probability': 0.3 * can_paint}}
        tables[stage] = animal[stage] | {
            'network': tables[stage]['network'],
            'augmentation': augmentation,
        }
    return tables


def _teach_scheme(tables: dict[str, Any], scheme: Scheme, has_teacher: bool) -> None:
    """Add the mapping of the template's labels to the recipe.

    Without a teacher to divide them, the structures are those that the labels tell apart.
    """
    if not has_teacher and scheme == 'freesurfer':
        primate = recipe_files.read_tables(recipe_files.shipped_recipes()['hcp'])
        kept = ('structures', 'sulcal_structure', 'sulcal_material', 'materials', 'mappings')
        if tables['structures'].keys() != primate['structures'].keys():
            _stop_painting(tables)
        tables |= {key: primate[key] for key in kept}
        return
    if not has_teacher:
        firsts = {s['tissue']: name for name, s in reversed(tables['structures'].items())}
        tables['structures'] = {
            name: {'tissue': s['tissue'], 'uniform': s.get('uniform', False)}
            for name, s in tables['structures'].items()
            if name in firsts.values()
        }
        _stop_painting(tables)
        tables |= {'materials': {}, 'sulcal_material': None}
    parsed = {name: Structure(**fields) for name, fields in tables['structures'].items()}
    tables['mappings'] = {scheme: scheme_mapping(scheme, parsed).model_dump()}


def _stop_painting(tables: dict[str, Any]) -> None:
    tables['appearances'] = {}
    for stage in ('locator', 'segmenter'):
        tables[stage]['augmentation']['repainting'] = False
