"""Orientations, written as the direction in which each stored axis points: RAS, LIP and so on."""

import numpy as np
import numpy.typing as npt
from nibabel import affines, orientations

from bids_unet._errors import BidsUnetError

Matrix = npt.NDArray[np.float64]


def check_orientation(text: str) -> None:
    axes = sorted('LRPAIS'.find(code) // 2 for code in text.upper())
    if text not in ('auto', 'header') and axes != [0, 1, 2]:
        raise BidsUnetError(
            f'{text!r} is not an orientation. Give auto, header, or where each stored axis '
            'points, as in RAS or LIP.'
        )


def axis_codes(linear: Matrix) -> str:
    return ''.join(orientations.aff2axcodes(affines.from_matvec(linear)))


def linear_of(codes: str, sizes: npt.ArrayLike) -> Matrix:
    """Return the 3 x 3 part of an affine with those axes and voxel sizes."""
    axes, signs = orientations.axcodes2ornt(codes).T
    return np.asarray(np.eye(3)[:, axes.astype(int)] * signs * sizes)


def voxel_sizes(linear: Matrix) -> Matrix:
    return np.asarray(np.linalg.norm(linear, axis=0))


def as_text(sizes: npt.ArrayLike) -> str:
    return ' x '.join(f'{size:.3g}' for size in np.asarray(sizes)) + ' mm'
