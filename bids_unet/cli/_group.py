"""The group level of the BIDS-App."""

from argparse import ArgumentParser, Namespace, _ActionsContainer
from typing import TYPE_CHECKING

from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._summary import print_errors, print_verdicts, print_warnings
from bids_unet.utils._text import some_of

if TYPE_CHECKING:
    from bids_unet.group._run import GroupOutcome


def add_group_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('the group level')
    add_ratings_option(group)
    add_option(
        group,
        '--group-by',
        nargs='+',
        action='extend',
        default=[],
        metavar='COLUMN',
        help='columns of participants.tsv to split the ratings by (default: each with few values)',
    )


def add_ratings_option(group: _ActionsContainer) -> None:
    add_option(
        group,
        '--ratings',
        nargs='+',
        action='extend',
        default=[],
        type=absolute_path,
        metavar='PATH',
        help="files or folders of ratings, besides those in the output's ratings folder",
    )


def run(arguments: Namespace) -> int:
    from bids_unet.dataset._plan import Selection
    from bids_unet.group._run import run_group

    selection = Selection(
        subjects=arguments.participant_label,
        sessions=arguments.session_label,
        filter_file=arguments.bids_filter_file,
        contrasts=arguments.contrast,
    )
    outcome = run_group(
        arguments.bids_dir,
        arguments.output_dir,
        selection,
        arguments.ratings,
        arguments.group_by,
    )
    print_outcome(outcome)
    return 1 if outcome.errors else 0


def print_outcome(outcome: 'GroupOutcome') -> None:
    print_warnings(outcome.warnings)
    print_errors(outcome.errors)
    print_verdicts(scan.record for scan in outcome.scans)
    if outliers := [scan.name for scan in outcome.scans if scan.outlier_in]:
        print(f'Outliers: {some_of(outliers)}')
    if outcome.ratings:
        print(f'Ratings: {outcome.ratings["methods"]}')
        if outcome.ratings['to_settle']:
            print(f'To settle: {some_of(outcome.ratings["to_settle"])}')
    for name, path in outcome.files.items():
        print(f'{name}: {path}')
