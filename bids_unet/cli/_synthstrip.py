"""The part of `bids-unet segment` that stands in for mri_synthstrip."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

    from bids_unet.inference._result import Segmentation

_EXTENSIONS = ('.nii', '.nii.gz', '.mgz', '.mgh')
_OWN_BORDER = 1.0  # SynthStrip's default, which stands for our mask as it is


def add_strip_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('as in mri_synthstrip')
    path = options.absolute_path
    group.add_argument(
        *('-i', '--image'),
        dest='named_images',
        action='append',
        type=path,
        metavar='IMAGE',
        help='the scan',
    )
    group.add_argument('-m', '--mask', type=path, metavar='FILE', help='write the mask here')
    group.add_argument(
        *('-d', '--sdt'),
        type=path,
        metavar='FILE',
        help='write the signed distance in mm here; the mask is where it is below the border',
    )
    group.add_argument(
        *('-b', '--border'),
        type=options.finite_float,
        default=_OWN_BORDER,
        metavar='MM',
        help='1 (default) is the usual mask; 3 grows it by 2 mm, and 0 shrinks it by 1 mm',
    )
    options.add_option(group, '--no-csf', action='store_true', help='leave out the outer CSF')
    group.add_argument(
        *('-f', '--fill'),
        type=options.finite_float,
        default=0.0,
        metavar='VALUE',
        help="the stripped scan's background (default: 0)",
    )
    group.add_argument(
        *('-t', '--threads'),
        dest='omp_nthreads',
        type=options.positive_int,
        default=SUPPRESS,
        metavar='N',
        help='the same as --omp-nthreads',
    )
    group.add_argument(
        *('-g', '--gpu'),
        dest='device',
        action='store_const',
        const='cuda',
        default=SUPPRESS,
        help='the same as --device cuda',
    )


def names_an_image(path: Path | None) -> bool:
    return path is not None and path.name.lower().endswith(_EXTENSIONS) and not path.is_dir()


def given_options(arguments: Namespace) -> list[str]:
    """List those that were given, of the options that name or shape one scan's own files."""
    given = {
        '-o IMAGE': names_an_image(arguments.output_dir),
        '-m': arguments.mask,
        '-d': arguments.sdt,
        '-b': arguments.border != _OWN_BORDER,
        '-f': arguments.fill,
        '--no-csf': arguments.no_csf,
    }
    return [option for option, value in given.items() if value]


def check_targets(arguments: Namespace, inputs: list[Path]) -> None:
    for path in (arguments.mask, arguments.sdt):
        if path and not names_an_image(path):
            raise BidsUnetError(f'{path}: names no image. End it in {", ".join(_EXTENSIONS)}.')
    paths = (arguments.output_dir, arguments.mask, arguments.sdt)
    targets = [path for path in paths if names_an_image(path)]
    if not targets and (arguments.no_csf or arguments.border != _OWN_BORDER):
        raise BidsUnetError(
            '--border and --no-csf change no derivative. Give -m, or an -o that names an image.'
        )
    if arguments.fill and not names_an_image(arguments.output_dir):
        raise BidsUnetError('--fill is for the stripped scan. Give an -o that names an image.')
    taken = {path.resolve() for path in inputs}
    for target in targets:
        if target.resolve() in taken or (target.exists() and any(map(target.samefile, inputs))):
            raise BidsUnetError(f'{target}: is an input, or the other output. Give another name.')
        taken.add(target.resolve())


def write_stripped(
    result: 'Segmentation', source: 'SpatialImage', arguments: Namespace
) -> list[Path]:
    """Write those of the stripped scan, the mask and the distance map that were asked for."""
    from bids_unet.image._io import save_image
    from bids_unet.image._stripping import in_format_of, stripped
    from bids_unet.inference.steps._mask_border import grown, signed_distance, without_outer_csf

    scan, brain = result._parts.scan, result._parts.labelling.mask
    spacing = scan.grid.spacing
    if arguments.no_csf:
        brain = without_outer_csf(brain, scan.values_of(result.tissues) == 3, spacing)
    mask = grown(brain, arguments.border - _OWN_BORDER, spacing)
    if not mask.any():
        raise BidsUnetError(
            f'{scan.name}: the border leaves nothing of its mask. Give a larger -b.'
        )
    mask_image = scan.image_of(mask.astype('uint8'))
    makers = {
        arguments.output_dir: lambda: stripped(source, mask_image, arguments.fill),
        arguments.mask: lambda: mask_image,
        arguments.sdt: lambda: scan.image_of(signed_distance(brain, spacing, _OWN_BORDER)),
    }
    return [
        save_image(in_format_of(path, make()), path)
        for path, make in makers.items()
        if names_an_image(path)
    ]
