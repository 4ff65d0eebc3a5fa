"""The part of `bids-unet segment` that stands in for mri_synthstrip."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _options as options

if TYPE_CHECKING:
    from bids_unet.inference._result import Segmentation

_EXTENSIONS = ('.nii', '.nii.gz', '.mgz', '.mgh')
_OWN_BORDER = 1.0  # SynthStrip's default, which stands for our mask as it is


def add_strip_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('as in mri_synthstrip')
    path = options.absolute_path
    group.add_argument(
        '-i', '--image', dest='named_image', type=path, metavar='IMAGE', help='the scan'
    )
    group.add_argument('-m', '--mask', type=path, metavar='FILE', help='write the mask here')
    group.add_argument(
        *('-b', '--border'),
        type=options.finite_float,
        default=_OWN_BORDER,
        metavar='MM',
        help='1 (default) is the usual mask; 3 grows it by 2 mm, and 0 shrinks it by 1 mm',
    )
    options.add_option(group, '--no-csf', action='store_true', help='leave out the outer CSF')


def names_an_image(path: Path | None) -> bool:
    return path is not None and path.name.lower().endswith(_EXTENSIONS) and not path.is_dir()


def check_targets(arguments: Namespace, inputs: list[Path]) -> None:
    if arguments.mask and not names_an_image(arguments.mask):
        raise BidsUnetError(
            f'{arguments.mask}: names no image. End it in {", ".join(_EXTENSIONS)}.'
        )
    targets = [path for path in (arguments.output_dir, arguments.mask) if names_an_image(path)]
    if not targets and (arguments.no_csf or arguments.border != _OWN_BORDER):
        raise BidsUnetError(
            '--border and --no-csf change no derivative. Give -m, or an -o that names an image.'
        )
    taken = {path.resolve() for path in inputs}
    for target in targets:
        if target.resolve() in taken or (target.exists() and any(map(target.samefile, inputs))):
            raise BidsUnetError(f'{target}: is an input, or the other output. Give another name.')
        taken.add(target.resolve())


def write_stripped(result: 'Segmentation', arguments: Namespace) -> list[Path]:
    import nibabel as nb
    import numpy as np

    from bids_unet.image._io import save_image
    from bids_unet.image._scan import affine_in_mm
    from bids_unet.inference.steps._mask_border import grown, without_outer_csf

    scan, mask = result._scan, result._labelling.mask
    if arguments.no_csf:
        mask = without_outer_csf(mask, scan.values_of(result.tissues) == 3, scan.grid.spacing)
    mask = grown(mask, arguments.border - _OWN_BORDER, scan.grid.spacing)
    if not mask.any():
        raise BidsUnetError(
            f'{scan.name}: the border leaves nothing of its mask. Give a larger -b.'
        )
    written = []
    for path, values in ((arguments.output_dir, scan.as_read), (arguments.mask, np.uint8(1))):
        if names_an_image(path):
            image = scan.image_of(np.where(mask, values, 0))
            if path.suffix.lower() in ('.mgz', '.mgh'):
                written.append(
                    save_image(nb.MGHImage(image.dataobj, affine_in_mm(image, scan.name)), path)
                )
            else:
                written.append(save_image(image, path))
    return written
