"""Mask Dice of each model on one scan of each species.

Each scan is first turned upright and scaled to the model's brain size, as transfer training does,
so the table shows what the networks generalise to, not that a mouse is smaller than a human.
"""

import math

import numpy as np

import bids_unet
from bids_unet.models._select import shipped_specs
from common import RealScan, dice, print_header, print_row

SCANS = (
    *('human-t1/ixi013', 'human-clinical/ms01t2w', 'primates/brainana', 'primates/mbmt2w'),
    *('rat-epi/epi01', 'rodents/jax2'),
)

scans = [RealScan(name) for name in SCANS]
upright = [bids_unet.segment(s.path, species=s.species, contrast=s.contrast) for s in scans]
print_header('Model', *(f'{scan.name} ({scan.contrast})' for scan in scans))
for spec in shipped_specs().values():
    if spec.leaves_lesions:
        continue
    cells = []
    for scan, own in zip(scans, upright, strict=True):
        reference = scan.reference()
        volume = reference.get_fdata().astype(bool).sum() * abs(np.linalg.det(reference.affine))
        scale = (1000 * math.sqrt(math.prod(spec.brain_volume_ml)) / volume) ** (1 / 3)
        try:
            options = {'orientation': own.orientation, 'voxel_scale': scale}
            result = bids_unet.segment(scan.path, model=spec.name, **options)
            cells.append(dice(result.mask, reference))
        except bids_unet.BidsUnetError:
            cells.append('no brain')
    print_row(spec.name, *cells)
