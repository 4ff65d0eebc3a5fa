"""--output-spaces and --atlases: the options, and what `segment` and `participant` do for them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli._options import add_option
from bids_unet.cli._summary import print_warnings
from bids_unet.utils._threads import limited_threads, threads_for_one_scan

if TYPE_CHECKING:
    from bids_unet.dataset._plan import Failure, Plan
    from bids_unet.inference._result import Segmentation
    from bids_unet.spaces._space import Space


def add_space_options(parser: ArgumentParser, is_bids: bool) -> None:
    group = parser.add_argument_group('standard spaces')
    add_option(
        group,
        '--output-spaces',
        nargs='+',
        action='extend',
        default=[],
        metavar='TPL[:cohort-N][:res-N]',
        help='register each scan to these TemplateFlow templates'
        + ", and to its session's best scan; anat does the latter alone" * is_bids,
    )
    group.add_argument(
        '--atlases',
        nargs='+',
        action='extend',
        default=[],
        metavar='NAME[:desc-VARIANT]',
        help="bring these atlases of the templates to each scan, with their parcels' volumes",
    )
    if not is_bids:
        add_option(group, '--download-templates', action='store_true', help='fetch missing files')


def find_spaces(arguments: Namespace, folder: Path | None) -> list['Space']:
    """Find and check the spaces of `segment`, which are the same for scans of any contrast."""
    if not (arguments.output_spaces or arguments.atlases):
        return []
    from bids_unet.models._catalogue import read_spec
    from bids_unet.models._select import choose_model
    from bids_unet.spaces._request import request_spaces
    from bids_unet.spaces._space import find_space

    if not folder:
        raise BidsUnetError('--output-spaces writes many files. Give -o a folder.')
    model = choose_model(arguments.species, arguments.contrast, arguments.model).folder
    species = arguments.species or read_spec(model).species
    requests = request_spaces(arguments.output_spaces, arguments.atlases, [species])[species]
    if not requests:
        raise BidsUnetError(
            'A scan outside BIDS has no session to be aligned with. Name a template instead.'
        )
    return [find_space(request, model, arguments.download_templates) for request in requests]


def write_spaces(
    result: 'Segmentation', spaces: list['Space'], folder: Path, stem: str, mask_only: bool
) -> tuple[list[Path], bool]:
    """Register the result of `segment`, whose own files are in `folder`.

    Return the new files, and whether any registration is flagged.
    """
    from bids_unet.derivatives._spaces import SpaceWriter
    from bids_unet.spaces._anatomy import Anatomy
    from bids_unet.spaces._cache import segmented_template
    from bids_unet.spaces._registration import Registration

    files, anatomy, corrected = [], Anatomy.of(result), result.bias_corrected
    anatomy = anatomy.without_tissues() if mask_only else anatomy
    is_flagged = False
    for space in spaces:
        registration = Registration(anatomy, segmented_template(space), space)
        writer = SpaceWriter(registration, space, folder, folder, stem, result.contrast)
        atlases = writer.write(corrected).values()
        for warning in (
            *registration.warnings,
            *(text for one in atlases for text in one.warnings),
        ):
            print(f'warning: {stem}: {warning}', file=sys.stderr)
        print(f'Registration to {space.title}: {registration.verdict} ({registration.kind})')
        files += writer.files
        is_flagged |= registration.verdict != 'pass'
    return files, is_flagged


def align_all_sessions(arguments: Namespace, plan: 'Plan') -> list['Failure']:
    """Write the rigid transforms within each session of the plan's subjects."""
    from bids_unet.dataset._plan import Failure
    from bids_unet.derivatives import _folder as output

    failures: list[Failure] = []
    subjects = {job.scan.subject for job in (*plan.jobs, *plan.finished)}
    for subject in sorted(subjects):
        if len(output.record_files(arguments.output_dir, subject)) < 2:
            continue
        from bids_unet.derivatives._sessions import align_sessions  # which waits for torch

        images = list(plan.listings[subject].images)
        try:
            with limited_threads(arguments.omp_nthreads or threads_for_one_scan(arguments.nprocs)):
                warnings, errors = align_sessions(
                    arguments.bids_dir, arguments.output_dir, subject, images
                )
        except BidsUnetError as error:
            warnings, errors = [], [str(error)]
        print_warnings(warnings)
        failures += map(Failure, errors)
    output.write_citation(arguments.output_dir)
    return failures
