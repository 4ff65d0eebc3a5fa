"""The options that describe a template, for `train` and for `participant --template`."""

from argparse import ArgumentParser, Namespace, _ActionsContainer
from typing import TYPE_CHECKING

from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._summary import print_warnings

if TYPE_CHECKING:
    from bids_unet.training.inspection._remarks import Remarks
    from bids_unet.training.recipe._schema import Recipe

TEMPLATE_HELP = 'a template in TemplateFlow, as NAME[:cohort-N][:res-N]; or the path of an image'
_LABELS = ('--template-labels', '--labels')


def add_template_options(parser: ArgumentParser) -> _ActionsContainer:
    group = parser.add_argument_group('templates')
    add_option(
        group,
        *_LABELS,
        nargs='+',
        type=absolute_path,
        metavar='FILE',
        help='its tissues or regions: one label image, or probability maps',
    )
    add_option(
        group,
        '--label-names',
        nargs='+',
        action='extend',
        metavar='CODE=NAME',
        help='what their codes mean, as in 1=CSF 2=GM 3=WM; or a table (default: one beside them)',
    )
    add_option(group, '--template-mask', type=absolute_path, metavar='FILE', help='its brain mask')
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
    orientation: str = 'auto',
    voxel_scale: float | None = None,
) -> tuple['Recipe', 'Remarks']:
    """Find or write the template's recipe, and print how its files were read."""
    from bids_unet.templates._template import Template
    from bids_unet.training.inspection._inspect import NewTemplate
    from bids_unet.training.inspection._remarks import Remarks
    from bids_unet.training.inspection._template import recipe_of_template

    template = NewTemplate(
        image=absolute_path(arguments.template),
        labels=tuple(arguments.template_labels or ()),
        label_names=tuple(arguments.label_names or ()),
        mask=arguments.template_mask,
        species=arguments.species,
        contrast=contrast,
        init=model_reference(init),
        teacher=model_reference(arguments.label_with),
        orientation=orientation,
        voxel_scale=voxel_scale,
    )
    remarks = Remarks()
    recipe = recipe_of_template(arguments.template, template, arguments.download_templates, remarks)
    name, image = recipe.templates[0].template, recipe.templates[0].image
    if name and isinstance(image, dict) and 'cohort' in image and ':' not in arguments.template:
        cohort = Template(name).describe_cohort(str(image['cohort']))
        remarks.notes.append(
            f'The recipe takes cohort {cohort}. For another, give {name}:cohort-N.'
        )
    for line in (*remarks.key, *(f'note: {note}' for note in remarks.notes)):
        print(line, flush=True)
    print_warnings(remarks.warnings)
    return recipe, remarks


def with_labels_closed(arguments: list[str]) -> list[str]:
    """Keep `--labels FILE BIDS_DIR OUTPUT_DIR participant` from taking the folders for maps."""
    for place, word in enumerate(arguments):
        file, *rest = arguments[place + 1 : place + 5] or ['']
        is_before_folders = rest[2:] == ['participant'] and not any(w[:1] == '-' for w in rest)
        if word.replace('_', '-') in _LABELS and is_before_folders:
            return [*arguments[:place], f'{word}={file}', *arguments[place + 2 :]]
    return arguments


def model_reference(name_or_folder: str | None) -> str | None:
    """Return a shipped model's name, or a path that holds from any working folder."""
    from bids_unet.models._catalogue import find_model, shipped_models, shipped_section_models

    if name_or_folder is None or name_or_folder in shipped_models() | shipped_section_models():
        return name_or_folder
    return str(find_model(name_or_folder))
