"""`bids-unet segment`: one file, without BIDS."""

import json
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options
from bids_unet.cli import _spaces as spaces
from bids_unet.cli import _synthstrip as strip
from bids_unet.utils._files import split_image_name
from bids_unet.utils._threads import limited_threads, threads_for_one_scan


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet segment', description='Segment one scan.', allow_abbrev=False
    )
    parser.add_argument(
        'image', metavar='IMAGE', nargs='?', type=options.absolute_path, help='NIfTI or MGZ'
    )
    options.add_option(
        parser,
        *('-o', '--output-dir', '--out'),
        type=options.absolute_path,
        metavar='DIR_OR_IMAGE',
        help="a folder for all results, whose names start with the image's stem; or an image file, "
        'for the stripped scan alone',
    )
    parser.add_argument(
        '--inv2',
        type=options.absolute_path,
        metavar='IMAGE',
        help='the second inversion of an MP2RAGE UNI image (default: by its BIDS name, or none)',
    )
    parser.add_argument(
        '--contrast',
        metavar='SUFFIX',
        help="a BIDS suffix (default: the one that ends the image's name, or else T1w)",
    )
    parser.add_argument(
        '--age',
        type=options.finite_float,
        metavar='YEARS',
        help="a human's; an infant gets a mask alone (default: judged from the image)",
    )
    options.add_segmentation_options(parser)
    spaces.add_space_options(parser, is_bids=False)
    strip.add_strip_options(parser)
    parser.set_defaults(usage_error=parser.error)
    options.add_compute_options(parser.add_argument_group('resources'), 'cores (default: up to 8)')
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet.image._io import load_image

    if bool(arguments.image) == bool(arguments.named_image):
        arguments.usage_error('give one IMAGE, with or without -i')
    if not (arguments.output_dir or arguments.mask or arguments.sdt):
        arguments.usage_error('give at least one of -o, -m and -d')
    source = arguments.image or arguments.named_image
    folder = None if strip.names_an_image(arguments.output_dir) else arguments.output_dir
    image, stem = load_image(source), split_image_name(source)[0]
    strip.check_targets(
        arguments, [path for path in (source, arguments.inv2) if path and path.exists()]
    )
    if folder:
        _check_names_are_free(folder / f'{stem}_desc-brain_mask.json', source)
    templates = spaces.find_spaces(arguments, folder, source)
    # Only now, so that a file is refused without the wait for torch.
    from bids_unet._api import segment
    from bids_unet.derivatives._mri import DerivativeWriter

    threads = arguments.omp_nthreads or threads_for_one_scan()
    with limited_threads(threads):
        result = segment(
            image,
            species=arguments.species,
            contrast=arguments.contrast,
            model=arguments.model,
            orientation=arguments.orientation,
            voxel_scale=arguments.voxel_scale,
            lesions=arguments.lesion_mask,
            device=arguments.device,
            inv2=arguments.inv2,
            age=arguments.age,
            mask_only=(arguments.mask_only or not folder) and not arguments.no_csf,
        )
    written = [str(path) for path in strip.write_stripped(result, image, arguments)]
    if folder:
        writer = DerivativeWriter(result, folder, stem, source.resolve().as_uri())
        writer.write(arguments.mask_only, arguments.tissue5_probseg)
        if templates:
            with limited_threads(threads):
                writer.files += spaces.write_spaces(
                    result, templates, folder, stem, arguments.mask_only
                )
        written.append(f'{len(writer.files)} files: {folder / stem}_*')
    for note in (*result.assumptions, *result.corrections, *(result.omissions if folder else ())):
        print(f'note: {note}')
    if result._parts.choice.mask_only and not (result._parts.why_no_tissues or result.assumptions):
        print(f'note: {result.contrast} scans get a mask only.')
    for warning in result.warnings:
        print(f'warning: {source.name}: {warning}', file=sys.stderr)
    print(f'Verdict: {result.verdict}')
    print(f'Brain volume: {result.volumes[0].mm3 / 1000:.4g} ml (model {result.model_name})')
    for what in written:
        print(f'Wrote {what}')
    if result.verdict == 'fail' and not folder:
        # No sidecar tells of it, so the script that called must learn it here.
        raise BidsUnetError(f'{source}: its mask failed the checks. Look at it before you use it.')
    return 0


def _check_names_are_free(sidecar: Path, source: Path) -> None:
    """Refuse to overwrite another image's results: every subject's scan may be called T1.nii."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        earlier = json.loads(sidecar.read_bytes())['Sources'][0]
        if earlier != source.resolve().as_uri():
            raise BidsUnetError(
                f'{sidecar.parent}: holds the results of another image of that name, {earlier}. '
                'Choose another folder, or delete them.'
            )
