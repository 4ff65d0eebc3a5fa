"""`bids-unet sections`: regions in 2D images of brain sections."""

from argparse import ArgumentParser, Namespace

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options
from bids_unet.cli._group import add_ratings_option, print_outcome
from bids_unet.cli._options import absolute_path
from bids_unet.cli._summary import print_errors, print_warnings
from bids_unet.utils._text import some_of
from bids_unet.utils._threads import limited_threads, threads_for_one_scan


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet sections',
        description='Outline and measure the regions in images of brain sections.',
        allow_abbrev=False,
    )
    parser.add_argument(
        'images',
        metavar='IMAGE',
        nargs='*',
        type=absolute_path,
        help='PNG, JPEG or (OME-)TIFF of one section, or a folder of them; with none, the pages of '
        'DIR are written again, with any new ratings',
    )
    options.add_output_option(parser, 'for the labels, tables, outlines and report')
    parser.add_argument('--species', metavar='NAME', help='default: mouse')
    parser.add_argument('--model', metavar='NAME_OR_DIR', help="default: the species' shipped one")
    options.add_pixel_size_option(parser, "default: an OME or ImageJ TIFF's own")
    options.add_channel_option(parser)
    add_ratings_option(parser)
    options.add_compute_options(parser.add_argument_group('resources'), 'cores (default: up to 8)')
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet.models._select import choose_section_model

    folder = arguments.output_dir
    choice = choose_section_model(arguments.species, arguments.model)
    from tqdm import tqdm

    from bids_unet.derivatives._section_folder import SectionFolder, list_images
    from bids_unet.group._sections import write_pages
    from bids_unet.models._section_store import load_section_model

    images, label_images = list_images(arguments.images)
    if label_images:
        print(f'Left out, as they are named as labels: {some_of([p.name for p in label_images])}')
    model = load_section_model(choice.folder, arguments.device)
    size = arguments.pixel_size and (arguments.pixel_size, arguments.pixel_size)
    results = SectionFolder(folder, model, size, arguments.channel, choice.warnings)
    records, errors = [], []
    with limited_threads(arguments.omp_nthreads or threads_for_one_scan()):
        for path in tqdm(images, desc='Labelling', unit='section', disable=not images):
            try:
                records.append(results.label(path))
            except BidsUnetError as error:
                errors.append(error.about(path))
    for record in records:
        for note in record.corrections:
            print(f'note: {record.name}: {note}')
        print_warnings(f'{record.name}: {record.verdict}: {reason}' for reason in record.reasons)
    print_errors(errors)
    if images:
        print(f'Sections: {len(records)} written, {len(errors)} failed')
    outcome = write_pages(folder, arguments.ratings) if folder.is_dir() else None
    if outcome and (outcome.scans or outcome.errors):
        print_outcome(outcome)
    elif not errors:
        raise BidsUnetError(f'{folder}: holds no labelled sections. Give at least one IMAGE.')
    return 1 if errors or (outcome and outcome.errors) else 0
