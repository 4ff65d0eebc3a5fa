"""The options that describe a template, for `train` and for `participant --template`."""

from argparse import ArgumentParser, Namespace, _ActionsContainer
from typing import TYPE_CHECKING

from bids_unet.cli._options import absolute_path, add_option

if TYPE_CHECKING:
    from bids_unet.training.recipe._schema import Recipe

TEMPLATE_HELP = 'a template in TemplateFlow, as NAME[:cohort-N][:res-N]; or the path of an image'


def add_template_options(parser: ArgumentParser) -> _ActionsContainer:
    group = parser.add_argument_group('templates')
    for names, text in (
        (('--template-labels', '--labels'), 'its three or five tissues, or FreeSurfer codes'),
        (('--template-mask',), 'its brain mask'),
    ):
        add_option(group, *names, type=absolute_path, metavar='FILE', help=text)
    add_option(group, '--label-with', metavar='MODEL', help='let this model label the template')
    add_option(
        group,
        '--data-dir',
        type=absolute_path,
        metavar='DIR',
        help="where a recipe's paths start (default: its own folder, or for a shipped recipe the "
        'folder above the TemplateFlow home)',
    )
    add_option(group, '--download-templates', action='store_true', help='fetch missing files')
    return group


def template_recipe(
    arguments: Namespace,
    init: str | None,
    contrast: str | None,
    orientation: str = 'header',
    voxel_scale: float = 1.0,
) -> 'Recipe':
    from bids_unet.templates._template import Template
    from bids_unet.training.recipe._from_template import NewTemplate
    from bids_unet.training.recipe._resolve import recipe_of_template

    template = NewTemplate(
        image=absolute_path(arguments.template),
        labels=arguments.template_labels,
        mask=arguments.template_mask,
        species=arguments.species,
        contrast=contrast,
        init=model_reference(init),
        teacher=model_reference(arguments.label_with),
        orientation=orientation,
        voxel_scale=voxel_scale,
    )
    recipe = recipe_of_template(arguments.template, template, arguments.download_templates)
    name, image = recipe.templates[0].template, recipe.templates[0].image
    if name and isinstance(image, dict) and 'cohort' in image and ':' not in arguments.template:
        cohort = Template(name).describe_cohort(str(image['cohort']))
        print(f'note: The recipe takes cohort {cohort}. For another, give {name}:cohort-N.')
    return recipe


def model_reference(name_or_folder: str | None) -> str | None:
    """Return a shipped model's name, or a path that holds from any working folder."""
    from bids_unet.models._catalogue import find_model, shipped_models, shipped_section_models

    if name_or_folder is None or name_or_folder in shipped_models() | shipped_section_models():
        return name_or_folder
    return str(find_model(name_or_folder))
