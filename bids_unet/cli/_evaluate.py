"""`bids-unet evaluate`: score any tools' derivatives against a reference."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options
from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._summary import print_errors, print_warnings
from bids_unet.utils._threads import limited_threads, threads_for_one_scan


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet evaluate',
        description='Score masks, labels and probability maps against a reference, compare the '
        "methods, and measure each folder's agreement between sessions.",
        allow_abbrev=False,
    )
    parser.add_argument(
        'reference',
        metavar='REFERENCE_DIR',
        type=absolute_path,
        help="BIDS derivatives, or sections' label images",
    )
    parser.add_argument(
        'predictions',
        metavar='PREDICTION_DIR',
        nargs='*',
        type=absolute_path,
        help="a method's derivatives; with none, only the sessions of the first are compared",
    )
    options.add_output_option(parser, 'for the tables, maps and page')
    options.add_label_option(parser, '--participant-label', 'sub-', 'only these subjects')
    add_option(parser, '--space', default='', help="score files in this space, not the scan's own")
    add_option(
        parser,
        '--rename',
        nargs='+',
        action='extend',
        default=[],
        type=_renaming,
        metavar='OLD=NEW',
        help='treat one ending as another, as in desc-aseg_dseg=desc-regions_dseg',
    )
    add_option(
        parser,
        '--voxel-scale',
        type=options.positive_float,
        metavar='FACTOR',
        help="true voxel size over the header's (default: what bids-unet's sidecars say, or 1)",
    )
    add_option(
        parser,
        '--template',
        metavar='TPL_OR_MASK',
        help="for error maps: a TemplateFlow name or a brain mask (default: the species' atlas)",
    )
    add_option(
        parser, '--species', metavar='NAME', help='for that atlas (default: as stated, or by size)'
    )
    options.add_pixel_size_option(parser, "default: the sidecars', or distances are in pixels")
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet.evaluation._section_run import find_sections

    root, folder = arguments.reference, arguments.output_dir
    sections = find_sections(root, arguments.participant_label)
    if sections and not any(root.glob('sub-*/**/sub-*.nii*')):
        return _evaluate_sections(arguments, folder)
    status = _evaluate_volumes(arguments)
    if sections and any(map(find_sections, arguments.predictions)):
        status |= _evaluate_sections(arguments, folder / 'sections')
    return status


def _evaluate_sections(arguments: Namespace, folder: Path) -> int:
    from bids_unet.derivatives._folder import check_apart
    from bids_unet.evaluation._find import name_folders
    from bids_unet.evaluation._report import PAGE
    from bids_unet.evaluation._section_report import write_section_evaluation
    from bids_unet.evaluation._section_run import evaluate_sections

    roots = [arguments.reference, *arguments.predictions]
    if not arguments.predictions:
        raise BidsUnetError(f'{roots[0]}: holds sections. Give a folder of predictions for them.')
    check_apart(folder, roots)
    (reference, root), *methods = name_folders(roots).items()
    found = evaluate_sections(
        root, arguments.participant_label, dict(methods), arguments.pixel_size
    )
    print_warnings(found.warnings)
    print_errors(found.errors)
    print(*write_section_evaluation(folder, reference, found), sep='\n')
    print(f'Distances are in {found.units}.\nReport: {folder / PAGE}')
    return 1 if found.errors else 0


def _evaluate_volumes(arguments: Namespace) -> int:
    from tqdm import tqdm

    from bids_unet.derivatives._folder import check_apart
    from bids_unet.evaluation._find import open_folders
    from bids_unet.evaluation._report import PAGE, write_evaluation
    from bids_unet.evaluation._run import Evaluator
    from bids_unet.evaluation._templates import Templates

    roots, folder = [arguments.reference, *arguments.predictions], arguments.output_dir
    reference, *methods = open_folders(
        roots, arguments.participant_label, arguments.space, dict(arguments.rename)
    )
    check_apart(folder, roots)
    with limited_threads(threads_for_one_scan()):
        templates = Templates(arguments.reference, arguments.species, arguments.template)
        evaluator = Evaluator(reference, methods, templates, arguments.voxel_scale)
        evaluation = evaluator.run(partial(tqdm, desc='Scoring', unit='scan'))
    print_warnings(evaluation.warnings)
    print_errors(evaluation.errors)
    if not evaluation.scores and not evaluation.retest:
        raise BidsUnetError(
            f'{arguments.reference}: nothing could be scored. Give a folder of predictions for its '
            'scans, or a folder in which a subject has two sessions.'
        )
    for row in write_evaluation(folder, reference.name, evaluation)['summary']:
        if row['metric'] == 'dice' and row['segmentation'] in ('desc-brain_mask', 'dseg'):
            print(
                f'{row["method"]}, {row["label"] or row["index"]}: median Dice {row["median"]:.3f}'
                f', worst {row["min"]:.3f}, of {row["scans"]} scans'
            )
    print(f'Report: {folder / PAGE}')
    return 1 if evaluation.errors else 0


def _renaming(text: str) -> tuple[str, str]:
    old, _, new = text.partition('=')
    if not old or old.rpartition('_')[2] != new.rpartition('_')[2]:
        raise ArgumentTypeError(f'{text!r} is not OLD=NEW, with the same suffix on both sides')
    return old, new
