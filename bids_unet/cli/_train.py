"""`bids-unet train`."""

import math
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options
from bids_unet.cli import _train_arch as method
from bids_unet.cli import _train_check as check
from bids_unet.cli import _train_sections as sections
from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._template_options import (
    TEMPLATE_HELP,
    add_template_options,
    model_reference,
    template_recipe,
)
from bids_unet.utils._threads import limited_threads

if TYPE_CHECKING:
    from bids_unet.training._train import Trained
    from bids_unet.training.engine._runner import RunOptions
    from bids_unet.training.inspection._remarks import Remarks
    from bids_unet.training.recipe._schema import Recipe


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet train',
        description='Train a model. The same command resumes a run that was stopped.',
        allow_abbrev=False,
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument('--template', metavar='TPL', help=TEMPLATE_HELP)
    source.add_argument(
        '--recipe', metavar='NAME_OR_FILE', help="a shipped model's name, or a recipe in TOML"
    )
    source.add_argument(
        '--dataset',
        type=absolute_path,
        metavar='DIR',
        help='adapt the model of --init to the corrected scans of this BIDS dataset, or train '
        'the method of --arch on it; or a folder of sections and their label images',
    )
    add_option(parser, '-o', '--output-dir', required=True, type=absolute_path, metavar='MODEL_DIR')
    group = add_template_options(parser)
    group.add_argument('--species', metavar='NAME', help='of an image that is given by its path')
    group.add_argument('--contrast', metavar='SUFFIX', help='of that image, or the one to take')
    group.add_argument(
        '--orientation',
        default='auto',
        metavar='CODES',
        help="auto (default), header, or where that image's axes point, as in RSP",
    )
    add_option(
        group,
        '--voxel-scale',
        type=options.positive_float,
        metavar='FACTOR',
        help="its true voxel size over its header's (default: from the size of its brain)",
    )
    group = parser.add_argument_group('adapting a model')
    group.add_argument(
        '--corrections',
        type=absolute_path,
        metavar='DIR',
        help='the corrected masks or labels (default: the one folder in derivatives/)',
    )
    options.add_label_option(
        group, '--participant-label', 'sub-', 'train on these, and score on the others'
    )
    method.add_method_options(parser)
    _add_schedule_options(parser)
    check.add_check_options(parser)
    group = parser.add_argument_group('augmentation (docs/recipes.md#augmentation lists the steps)')
    for option, text in (('--enable', 'apply to every sample'), ('--disable', 'never apply')):
        group.add_argument(
            option, nargs='+', action='extend', default=[], metavar='STEP', help=f'{text}; or "all"'
        )
    group = parser.add_argument_group('resources')
    add_option(
        group, '--omp-nthreads', type=options.positive_int, metavar='N', help='cores (default: 1)'
    )
    group.add_argument(
        '--device',
        default='auto',
        help='auto (default: a GPU if there is one), cpu, cuda or cuda:N',
    )
    return parser


def _add_schedule_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('schedule')
    group.add_argument(
        '--minutes',
        type=options.positive_float,
        default=math.inf,
        help="fit the schedule into this time, if the recipe's steps would take longer",
    )
    group.add_argument(
        '--steps', type=options.positive_int, help="for each network, in place of the recipe's"
    )
    group.add_argument('--seed', type=int, help="in place of the recipe's")
    group.add_argument('--init', metavar='MODEL', help="start from this model's weights")
    group.add_argument(
        '--only',
        choices=['locator', 'segmenter', 'method'],
        help='train one network, so that two jobs can share the work',
    )


def run(arguments: Namespace) -> int:
    from bids_unet.training.engine._devices import joining_processes, process_rank
    from bids_unet.training.engine._runner import RunOptions
    from bids_unet.training.inspection._remarks import Remarks

    check.require_scans(arguments)
    folder: Path = arguments.output_dir
    trained, remarks = None, Remarks()
    with (
        limited_threads(arguments.omp_nthreads or 1),
        joining_processes(arguments.device) as device,
        _Bars(is_shown := process_rank() == 0) as bars,
    ):
        settings = RunOptions(arguments.minutes, arguments.only, device, bars.show)
        remark: str | None
        if sections.is_for_sections(arguments):
            remark = sections.train(arguments, settings)
        elif arguments.weights:
            raise BidsUnetError('--weights is for --arch maskrcnn. Start from a model with --init.')
        elif not arguments.dataset:
            trained, remarks = _train(arguments, settings)
            remark = _describe(trained) if trained else None
        elif method.chosen_architecture(arguments):
            remark = _train_on_scans(arguments, settings)
        else:
            remark = _update(arguments, settings)
    if not is_shown:
        return 0
    if remark is None:
        print(f'The {arguments.only} is trained. The model is written once the other network is.')
        return 0
    print(remark)
    print(f'Model: {folder}')
    print(f'Learning curves: {folder / "curves.png"}')
    print(f'Augmented samples: {folder / "samples.png"}')
    with limited_threads(arguments.omp_nthreads or 1):
        return check.run_check(arguments, trained, remarks)


def _train(arguments: Namespace, settings: 'RunOptions') -> tuple['Trained | None', 'Remarks']:
    from bids_unet.training._train import train
    from bids_unet.training.inspection._remarks import Remarks
    from bids_unet.training.recipe._presets import architecture_of
    from bids_unet.training.recipe._resolve import recipe_named
    from bids_unet.training.sources._find import find_sources

    recipe_dir, remarks = None, Remarks()
    if arguments.recipe:
        if arguments.template_labels or arguments.label_names:
            raise BidsUnetError('A recipe names its own labels. Give --template, or edit it.')
        recipe, recipe_dir = recipe_named(arguments.recipe)
        init = model_reference(arguments.init)
        # Such a model starts the method. Its own host may be another species'.
        is_for_method = architecture_of(init) and method.chosen_architecture(arguments, recipe)
        if init and not is_for_method:
            recipe = recipe.model_copy(update={'init': init})
    else:
        geometry = (arguments.orientation, arguments.voxel_scale)
        recipe, remarks = template_recipe(arguments, arguments.init, arguments.contrast, *geometry)
        if method.chosen_architecture(arguments, recipe) and recipe.templates[0].outline:
            # A published method learns only the template's own contrast.
            recipe = recipe.model_copy(update={'contrasts': recipe.contrasts[:1]})
    recipe = _adjusted(method.add_to_recipe(recipe, arguments), arguments)
    files = find_sources(recipe, arguments.data_dir or recipe_dir, arguments.download_templates)
    return train(recipe, files, arguments.output_dir, settings), remarks


def _describe(trained: 'Trained') -> str:
    spec = trained.spec
    teachers = ' and '.join((spec.method or spec).training.labelled_by)
    return f'Trained {spec.name} for {", ".join(spec.contrasts)} scans of {spec.species}.' + (
        f' Its template was model-labelled by {teachers}.' if teachers else ''
    )


def _train_on_scans(arguments: Namespace, settings: 'RunOptions') -> str | None:
    from bids_unet.training._train_on_scans import train_on_scans

    recipe, examples, validation = method.plan_for_dataset(arguments)
    recipe = _adjusted(recipe, arguments)
    if not train_on_scans(recipe, examples, validation, arguments.output_dir, settings):
        return None
    validated = f', and validated it on {len(validation)}' if validation else ''
    return f'Trained {recipe.name} on {len(examples)} scans{validated}.'


def _update(arguments: Namespace, settings: 'RunOptions') -> str | None:
    from bids_unet.models._catalogue import find_model, read_spec
    from bids_unet.training._finetune import recipe_for_update, update
    from bids_unet.training.sources._bids_corrections import find_examples
    from bids_unet.training.sources._labelled_scans import summarise

    if not (init := model_reference(arguments.init)):
        raise BidsUnetError(f'{arguments.dataset}: adapts a model, so name one with --init.')
    species = arguments.species or read_spec(find_model(init)).species
    examples, held_out = find_examples(
        arguments.dataset, arguments.corrections, arguments.participant_label, species
    )
    for example in examples:
        print('Training on', ', '.join(path.name for path in example.paths))
    recipe = _adjusted(recipe_for_update(init, examples, species), arguments)
    scores = update(recipe, examples, held_out, arguments.output_dir, settings)
    if scores is None:
        return None
    return summarise(scores) if scores else 'No corrected scan was left out, so there is no Dice.'


def _adjusted(recipe: 'Recipe', arguments: Namespace) -> 'Recipe':
    from bids_unet.training.recipe._resolve import adjust_recipe

    switches = (arguments.enable, arguments.disable)
    return adjust_recipe(recipe, arguments.seed, arguments.steps, *switches)


class _Bars:
    """A progress bar for each task in turn."""

    def __init__(self, is_shown: bool) -> None:
        from tqdm import tqdm

        self._new_bar, self._task = partial(tqdm, disable=not is_shown), ''
        self._bar = tqdm(disable=True)

    def show(self, task: str, share: float, remark: str) -> None:
        if task != self._task:
            self._bar.close()
            layout = '{desc:10}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}'
            self._task = task
            self._bar = self._new_bar(
                desc=task, total=1, initial=share, bar_format=layout, mininterval=2, miniters=0
            )
        self._bar.set_postfix_str(remark, refresh=False)
        self._bar.update(min(share, 1 - 1e-9) - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._bar.close()
