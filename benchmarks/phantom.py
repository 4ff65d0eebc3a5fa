"""Tissues and the intracranial mask in BrainWeb's simulated head, whose truth is known.

python benchmarks/phantom.py
"""

import nibabel as nb
import numpy as np
from nibabel.processing import resample_from_to
from scipy import ndimage

import bids_unet
from common import DATA, print_header, print_row
from scoring import dice

TISSUES = ('GM', 'WM', 'CSF')


def true_labels(grid):
    """Label each voxel with its largest tissue. Glia, dura and vessels leave holes to be filled."""
    maps = [nb.load(DATA / 'phantom' / f'{name}_2mm.nii.gz') for name in TISSUES]
    shares = np.stack([resample_from_to(one, grid, order=1).get_fdata() / 255 for one in maps])
    is_tissue = shares.sum(0) > 0.5
    return (1 + shares.argmax(0)) * is_tissue, ndimage.binary_fill_holes(is_tissue)


def cell(found, true):
    return f'{dice(found, true):.3f}; {100 * (found.sum() / true.sum() - 1):+.1f}%'


print_header("Dice; the volume's error", *TISSUES, 'Intracranial')
for path in sorted((DATA / 'phantom').glob('T1w_*.nii.gz')):
    result = bids_unet.segment(path, contrast='T1w')
    (labels, cavity), tissues = true_labels(result.mask), np.asarray(result.tissues.dataobj)
    inside = result.intracranial
    last = cell(np.asarray(inside.dataobj) > 0, cavity) if inside else result.omissions[0]
    print_row(path.name, *(cell(tissues == code, labels == code) for code in (1, 2, 3)), last)
