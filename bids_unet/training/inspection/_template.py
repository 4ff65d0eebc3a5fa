"""Find the recipe for a template: a shipped one, or one that is written for it."""

import os
from dataclasses import replace

from bids_unet.models._select import contrast_named
from bids_unet.templates._archive import public_files
from bids_unet.templates._template import Template
from bids_unet.training.inspection._inspect import NewTemplate, inspect_template
from bids_unet.training.inspection._recipe import write_recipe
from bids_unet.training.inspection._remarks import Remarks
from bids_unet.training.inspection._templateflow import discover_files
from bids_unet.training.recipe._resolve import complete_recipes, recipe_named
from bids_unet.training.recipe._schema import Recipe


def recipe_of_template(
    name_or_file: str, template: NewTemplate, download: bool, remarks: Remarks
) -> Recipe:
    """Return the shipped recipe that starts from the template, or else write one for it."""
    if '.' not in name_or_file and os.sep not in name_or_file:
        source = Template.parse(name_or_file)
        if source.cohort:
            source.check()
        if recipe := _shipped_recipe(source, template):
            return recipe
        template = _in_templateflow(template, source, download)
    return write_recipe(template, inspect_template(template, remarks), remarks)


def _shipped_recipe(source: Template, template: NewTemplate) -> Recipe | None:
    if template.labels or template.label_names or template.mask or template.teacher:
        return None
    for name, tables in () if source.resolution else complete_recipes():
        takes_contrast = template.contrast in (None, *tables['contrasts'])
        is_special = tables.keys() & {'leaves_lesions', 'intracranial', 'low_contrast'}
        is_first = tables['templates'][0].get('template') == source.name
        if is_first and takes_contrast and not is_special:
            recipe = _for_cohort(recipe_named(name)[0], source.cohort)
            if _has_its_files(recipe, source):
                return recipe.model_copy(update={'init': template.init or recipe.init})
    return None


def _in_templateflow(template: NewTemplate, source: Template, download: bool) -> NewTemplate:
    """Fill in what the user did not give from the template's folder."""
    contrast = template.contrast and (contrast_named(template.contrast) or template.contrast)
    found = discover_files(source, contrast, download)
    labels = template.labels or (() if template.teacher or not found.labels else (found.labels,))
    is_trusted = template.orientation == 'auto' and bool(public_files(source.name))
    return replace(
        template,
        image=found.image,
        labels=labels,
        mask=template.mask or (None if labels else found.mask),
        species=template.species or source.species(),
        orientation='header' if is_trusted else template.orientation,
        name=source.name,
        cohort=source.cohort,
        terms=f'tpl-{source.name}: {source.description().get("License", "Not stated")}.',
    )


def _for_cohort(recipe: Recipe, cohort: str | None) -> Recipe:
    """Put the user's cohort in place of the one that the recipe names."""
    if cohort is None:
        return recipe
    first, *others = recipe.templates
    queries = {
        field: file | {'cohort': cohort}
        for field, file in first
        if isinstance(file, dict) and 'cohort' in file
    }
    return recipe.model_copy(
        update={
            'name': f'{recipe.name}-cohort-{cohort}',
            'description': f'{recipe.description}, cohort {cohort}',
            'templates': [first.model_copy(update=queries), *others],
        }
    )


def _has_its_files(recipe: Recipe, source: Template) -> bool:
    """Tell whether the template has the recipe's files. The public archive lacks some labels."""
    first = recipe.templates[0]
    files = [first.image, first.mask, *(layer.file for layer in first.all_layers)]
    return all(source.files(file) for file in files if isinstance(file, dict))
