"""Options and argument types that several commands share."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, _ActionsContainer
from contextlib import suppress
from pathlib import Path
from typing import Any

_GB_PER_UNIT = {'k': 2.0**-20, 'm': 2.0**-10, 'g': 1.0, 't': 2.0**10}


def add_option(parser: _ActionsContainer, *names: str, **settings: Any) -> None:
    """Add an option that may be spelt with hyphens or with underscores."""
    underscored = (f'--{name[2:].replace("-", "_")}' for name in names if name.startswith('--'))
    parser.add_argument(*dict.fromkeys([*names, *underscored]), **settings)


def add_label_option(group: _ActionsContainer, option: str, prefix: str, text: str) -> None:
    add_option(
        group,
        option,
        nargs='+',
        action='extend',
        default=[],
        type=lambda label: prefix + label.rstrip('/').removeprefix(prefix),
        metavar='LABEL',
        help=f'{text}; with or without {prefix}',
    )


def add_output_option(parser: ArgumentParser, text: str) -> None:
    add_option(
        parser, '-o', '--output-dir', required=True, type=absolute_path, metavar='DIR', help=text
    )


def add_segmentation_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('segmentation')
    add_option(group, '--species', metavar='NAME', help='a common name or a binomial')
    add_option(
        group,
        '--model',
        metavar='NAME_OR_DIR',
        help='a shipped model or a trained one (default: by species and contrast)',
    )
    add_option(
        group,
        '--orientation',
        default='auto',
        metavar='CODES',
        help='auto (default), header, or where each stored axis points, as in RSP',
    )
    add_option(
        group,
        '--voxel-scale',
        type=positive_float,
        metavar='FACTOR',
        help="true voxel size over the header's; 1 trusts the header (default: from the image)",
    )
    add_option(
        group, '--lesion-mask', action='store_true', help='outline large lesions (human T1w)'
    )
    add_option(group, '--mask-only', action='store_true', help='write no tissues or regions')
    add_option(
        group, '--tissue5-probseg', action='store_true', help='write the five tissue maps as 4D'
    )


def add_channel_option(group: _ActionsContainer) -> None:
    text = "find a section's regions in this channel alone, by its name or its number from 1"
    group.add_argument('--channel', metavar='NAME_OR_N', help=text)


def add_pixel_size_option(group: _ActionsContainer, default: str) -> None:
    text = f"of a section's image, in micrometres ({default})"
    add_option(group, '--pixel-size', type=positive_float, metavar='UM', help=text)


def add_compute_options(group: _ActionsContainer, threads_help: str) -> None:
    add_option(group, '--omp-nthreads', type=positive_int, metavar='N', help=threads_help)
    add_option(group, '--device', default='cpu', help='cpu (default), cuda, cuda:N or auto')


def absolute_path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f'{text!r} is not a whole number above 0')
    return int(text)


def finite_float(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise ArgumentTypeError(f'{text!r} is not a number')


def positive_float(text: str) -> float:
    if (value := finite_float(text)) <= 0:
        raise ArgumentTypeError(f'{text!r} is not a number above 0')
    return value


def gigabytes(text: str, unit: str = 'g') -> float:
    match = re.fullmatch(r'([\d.]+) *([kmgt]?)i?b?', text.lower().strip())
    if not match:
        raise ArgumentTypeError(f'{text!r} is not a size such as 8G or 8000M')
    return positive_float(match[1]) * _GB_PER_UNIT[match[2] or unit]


def megabytes(text: str) -> float:
    """Convert a size whose default unit is the megabyte to gigabytes."""
    return gigabytes(text, 'm')
