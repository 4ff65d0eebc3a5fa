"""How far volumes move when a scan is turned, shaded and made noisier.

python benchmarks/stability.py [DATASET/SUBJECT...]
"""

import sys
import zlib

import nibabel as nb

import bids_unet
from common import DATA, RealScan, print_header, print_row
from perturbations import disturbed, volume_changes

HUMANS = [
    f'{dataset}/{folder.name.removeprefix("sub-")}'
    for dataset in ('human-t1', 'human-labelled')
    for folder in sorted((DATA / 'bids' / dataset).glob('sub-*'))
]

print_header('Scan', 'Largest voxel side', 'Brain', 'GM', 'WM')
for name in sys.argv[1:] or HUMANS:
    scan = RealScan(name)
    image, options = nb.load(scan.path), {'species': scan.species, 'contrast': scan.contrast}
    first = bids_unet.segment(image, **options)
    second = bids_unet.segment(disturbed(image, first.mask, zlib.crc32(name.encode())), **options)
    changes = (f'{change:+.2f}%' for change in volume_changes(first, second))
    print_row(name, f'{max(first.voxel_size):.2g} mm', *changes)
