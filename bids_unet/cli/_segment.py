"""`bids-unet segment`: one file, without BIDS."""

import json
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet._files import split_image_name
from bids_unet._threads import available_cpus, limited_threads
from bids_unet.cli import _options as options


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet segment', description='Segment one scan.', allow_abbrev=False
    )
    parser.add_argument('image', metavar='IMAGE', type=options.absolute_path, help='NIfTI or MGZ')
    options.add_option(
        parser,
        *('-o', '--output-dir'),
        required=True,
        type=options.absolute_path,
        metavar='DIR',
        help="for the results, whose names start with the image's stem",
    )
    parser.add_argument(
        '--contrast',
        metavar='SUFFIX',
        help="a BIDS suffix (default: the one that ends the image's name, or else T1w)",
    )
    options.add_segmentation_options(parser)
    options.add_compute_options(parser.add_argument_group('resources'), 'cores (default: all)')
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet._api import segment
    from bids_unet.interfaces._derivatives import DerivativeWriter

    source, folder = arguments.image, arguments.output_dir
    stem, _ = split_image_name(source)
    _check_names_are_free(folder / f'{stem}_desc-brain_mask.json', source)
    with limited_threads(arguments.omp_nthreads or available_cpus()):
        result = segment(
            source,
            species=arguments.species,
            contrast=arguments.contrast,
            model=arguments.model,
            orientation=arguments.orientation,
            voxel_scale=arguments.voxel_scale,
            lesions=arguments.lesion_mask,
            device=arguments.device,
        )
    writer = DerivativeWriter(result, folder, stem, source.resolve().as_uri())
    volumes = writer.write(arguments.mask_only, arguments.tissue5_probseg)
    for correction in result.corrections:
        print(f'note: {correction}')
    if not result.has_tissues:
        print(f'note: {result.contrast} scans get a mask only.')
    for warning in result.warnings:
        print(f'warning: {source.name}: {warning}', file=sys.stderr)
    print(f'Verdict: {result.verdict}')
    print(f'Brain volume: {volumes[0].mm3 / 1000:.4g} ml (model {result.model_name})')
    print(f'Wrote {len(writer.files)} files: {folder / stem}_*')
    return 0


def _check_names_are_free(sidecar: Path, source: Path) -> None:
    """Every subject's scan may be called T1.nii."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        earlier = json.loads(sidecar.read_bytes())['Sources'][0]
        if earlier != source.resolve().as_uri():
            raise BidsUnetError(
                f'{sidecar.parent}: holds the results of another image of that name, {earlier}. '
                'Choose another folder, or delete them.'
            )
