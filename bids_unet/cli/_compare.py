"""`bids-unet compare`: a page on which raters rank several tools, blind."""

from argparse import ArgumentParser, Namespace
from functools import partial

from bids_unet.cli import _options as options
from bids_unet.cli._summary import print_errors, print_warnings


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet compare',
        description="Make a page that shows the same slices of each tool's result, shuffled and "
        'unnamed, for raters to rank. `bids-unet tally` then counts their votes.',
        allow_abbrev=False,
    )
    parser.add_argument(
        'bids_dir', metavar='BIDS_DIR', type=options.absolute_path, help='the scans'
    )
    parser.add_argument(
        'tools',
        metavar='DERIVATIVES_DIR',
        nargs='+',
        type=options.absolute_path,
        help='one for each tool',
    )
    options.add_output_option(parser, 'a new folder, for the page and its key')
    options.add_label_option(parser, '--participant-label', 'sub-', 'only these subjects')
    parser.add_argument(
        '--show',
        choices=['mask', 'tissues'],
        default='mask',
        help='what to outline (default: mask)',
    )
    return parser


def run(arguments: Namespace) -> int:
    from tqdm import tqdm

    from bids_unet.derivatives._folder import check_apart
    from bids_unet.evaluation._blind import KEY, PAGE, RANKINGS, make_comparison
    from bids_unet.evaluation._find import open_folders

    folder, progress = arguments.output_dir, partial(tqdm, desc='Drawing', unit='scan')
    tools = open_folders(arguments.tools, arguments.participant_label)
    check_apart(folder, [arguments.bids_dir, *arguments.tools])
    outcome = make_comparison(arguments.bids_dir, tools, arguments.show, folder, progress)
    print_warnings(text for tool in tools for text in tool.warnings)
    print_warnings(f'Left out: {scan}' for scan in outcome.left_out)
    print_errors(outcome.errors)
    if outcome.scans:
        print(f'Page: {folder / PAGE}')
        print(f'Give raters only that folder, and keep {folder / KEY} from them.')
        print(f'Put their exports in {folder / RANKINGS}, then run `bids-unet tally` on {folder}.')
    return 1 if outcome.errors else 0
