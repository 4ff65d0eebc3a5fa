"""`bids-unet segment`: image files, without BIDS."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options
from bids_unet.cli import _segment_names as names
from bids_unet.cli import _spaces as spaces
from bids_unet.cli import _synthstrip as strip
from bids_unet.cli._segment_batch import check_shared_options, segment_each, that_take_lesions
from bids_unet.utils._files import make_writable_folder, split_image_name
from bids_unet.utils._memory import reserve_memory
from bids_unet.utils._threads import limited_threads, threads_for_one_scan

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

    from bids_unet.spaces._space import Space


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet segment', description='Segment scans, without BIDS.', allow_abbrev=False
    )
    parser.add_argument(
        'images', metavar='IMAGE', nargs='*', type=options.absolute_path, help='NIfTI or MGZ'
    )
    options.add_option(
        parser,
        *('-o', '--output-dir', '--out'),
        type=options.absolute_path,
        metavar='DIR_OR_IMAGE',
        help="a folder for all results, whose names start with each image's stem; or an image "
        'file, for one stripped scan alone',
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
        help="a BIDS suffix (default: the one that ends each image's name, or else T1w)",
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
    if bool(arguments.images) == bool(arguments.named_images):
        arguments.usage_error('give one or more IMAGE, or else name one with -i')
    if not (arguments.output_dir or arguments.mask or arguments.sdt):
        arguments.usage_error('give at least one of -o, -m and -d')
    sources = arguments.images or arguments.named_images
    folder = None if strip.names_an_image(arguments.output_dir) else arguments.output_dir
    if len(sources) > 1:
        return _run_many(arguments, sources)
    image = _open(sources[0], folder)
    inputs = [path for path in (*sources, arguments.inv2) if path and path.exists()]
    strip.check_targets(arguments, inputs)
    if folder:
        names.check_inputs_are_safe(sources, inputs, folder)
    templates = spaces.find_spaces(arguments, folder)
    _segment(arguments, sources[0], image, folder, templates, arguments.lesion_mask)
    return 0


def _run_many(arguments: Namespace, sources: list[Path]) -> int:
    if given := [*strip.given_options(arguments), *['--inv2'] * bool(arguments.inv2)]:
        arguments.usage_error(
            f'{", ".join(given)}: for one image only, and {len(sources)} were given. Give -o a '
            'folder for them all, or run the command for each.'
        )
    folder = arguments.output_dir
    names.check_names_differ(sources, folder)
    names.check_inputs_are_safe(sources, sources, folder)
    check_shared_options(arguments)
    with_lesions = that_take_lesions(arguments, sources) if arguments.lesion_mask else set()
    templates = spaces.find_spaces(arguments, folder)
    make_writable_folder(folder)

    def segment_one(source: Path) -> str:
        image, lesions = _open(source, folder), source in with_lesions
        return _segment(arguments, source, image, folder, templates, lesions)

    return segment_each(sources, segment_one, folder)


def _open(source: Path, folder: Path | None) -> 'SpatialImage':
    from bids_unet.image._io import load_image

    image = load_image(source)
    if folder:
        names.check_names_are_free(source, folder)
    return image


def _segment(
    arguments: Namespace,
    source: Path,
    image: 'SpatialImage',
    folder: Path | None,
    templates: list['Space'],
    lesions: bool,
) -> str:
    """Segment one image, write and print its results, and return its verdict."""
    threads = arguments.omp_nthreads or threads_for_one_scan()
    reserve_memory(threads)
    # Only now, so that a file is refused without the wait for torch.
    from bids_unet._api import segment
    from bids_unet.derivatives._mri import DerivativeWriter

    with limited_threads(threads):
        result = segment(
            image,
            species=arguments.species,
            contrast=arguments.contrast,
            model=arguments.model,
            orientation=arguments.orientation,
            voxel_scale=arguments.voxel_scale,
            lesions=lesions,
            device=arguments.device,
            inv2=arguments.inv2,
            age=arguments.age,
            mask_only=(arguments.mask_only or not folder) and not arguments.no_csf,
        )
    written = [str(path) for path in strip.write_stripped(result, image, arguments)]
    verdict = result.verdict
    if folder:
        stem = split_image_name(source)[0]
        writer = DerivativeWriter(result, folder, stem, source.resolve().as_uri())
        with limited_threads(threads):
            writer.write(arguments.mask_only, arguments.tissue5_probseg)
            if templates:
                files, is_flagged = spaces.write_spaces(
                    result, templates, folder, stem, arguments.mask_only
                )
                writer.files += files
                verdict = 'review' if is_flagged and verdict == 'pass' else verdict
        written.append(f'{len(writer.files)} files: {folder / stem}_*')
    for note in (*result.assumptions, *result.corrections, *(result.omissions if folder else ())):
        print(f'note: {note}')
    if result._parts.choice.mask_only and not (result._parts.why_no_tissues or result.assumptions):
        print(f'note: {result.contrast} scans get a mask only.')
    if arguments.lesion_mask and not lesions:
        print(f'note: {result.contrast} scans get no lesion mask.')
    for warning in result.warnings:
        print(f'warning: {source.name}: {warning}', file=sys.stderr)
    print(f'Verdict: {result.verdict}')
    for part, own, dice in (
        ('Mask', result.mask_verdict, result.expected_mask_dice),
        ('Tissues', result.tissue_verdict, result.expected_gm_dice),
    ):
        if dice is not None:
            print(f'  {part}: {own}, with an expected Dice of {dice:.3f}')
    print(f'Brain volume: {result.volumes[0].mm3 / 1000:.4g} ml (model {result.model_name})')
    for what in written:
        print(f'Wrote {what}')
    if result.verdict == 'fail' and not folder:
        # No sidecar tells of it, so the script that called must learn it here.
        raise BidsUnetError(f'{source}: its mask failed the checks. Look at it before you use it.')
    return verdict
