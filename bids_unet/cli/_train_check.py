"""The options of the check that ends `train`, and its printed lines."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._summary import print_errors, print_warnings

if TYPE_CHECKING:
    from bids_unet.training._train import Trained
    from bids_unet.training.inspection._remarks import Remarks


def add_check_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('checking the new model').add_mutually_exclusive_group()
    add_option(
        group,
        '--check-scans',
        nargs='+',
        action='extend',
        default=[],
        type=absolute_path,
        metavar='IMAGE',
        help='also try it on these scans, in MODEL_DIR/check.html',
    )
    add_option(group, '--skip-check', action='store_true', help='write no check.html')


def require_scans(arguments: Namespace) -> None:
    from bids_unet.utils._files import check_fetched

    for path in arguments.check_scans:
        check_fetched(path)
        if not path.is_file():
            raise BidsUnetError(f'{path}: no such file. Check the paths after --check-scans.')


def run_check(arguments: Namespace, trained: 'Trained | None', remarks: 'Remarks') -> int:
    """Check the model that was just written, and return the exit status."""
    from bids_unet.reports._html import as_number
    from bids_unet.training.check._run import check_model
    from bids_unet.training.check._views import template_views

    has_template = bool(trained and not trained.spec.is_assistant and not arguments.skip_check)
    if not has_template and not arguments.check_scans:
        return 0
    views = template_views(trained.recipe, trained.cohort) if trained and has_template else ()
    notes = [*remarks.warnings, *remarks.notes]
    check = check_model(arguments.output_dir, views, arguments.check_scans, remarks.key, notes)
    if check.views:
        print('Dice with the labels of its own template:')
    for trial in check.views:
        scores = ', '.join(f'{name} {value:.3f}' for name, value in trial.dice.items())
        print(f'  {trial.title + ":":16}{scores or "no brain was found"}')
    for trial in (trial for trial in check.scans if not trial.error):
        print(f'{trial.title}: {trial.verdict}, with a brain of {as_number(trial.brain_ml)} ml')
    print(f'Check: {check.page}')
    print_warnings(filter(None, [check.warning]))
    errors = [f'{trial.error} The model itself is saved.' for trial in check.scans if trial.error]
    print_errors(errors)
    return 1 if errors else 0
