"""How far one person's tissues and volumes differ between contrasts.

python benchmarks/contrasts.py
"""

import numpy as np

import bids_unet
from common import RealScan, print_header, print_row
from scoring import REGIONS, dice

# The first scan of each person is the one that the others are compared with.
PEOPLE = {
    'kirby': ('human-contrasts', ('kirbyt1w', 'kirbyt2w', 'kirbyflair')),
    'metastasis': ('human-contrasts', ('metsgd', 'metst1w', 'metst2w', 'metsflair')),
    'ms': ('human-clinical', ('ms01t1w', 'ms01t2w', 'ms01flair')),
}
COLUMNS = ('gm_dice', 'wm_dice', 'gm', 'wm', 'ventricle', 'thalamus')


def compare(first, other):
    """Return Dice, where both lie on one grid, and the volumes' differences in percent."""
    before, after = map(_volumes, (first, other))
    scores = {name: 100 * (after[name] / before[name] - 1) for name in before}
    ours, theirs = first.tissues, other.tissues
    if ours.shape == theirs.shape and np.allclose(ours.affine, theirs.affine, atol=1e-3):
        for name, code in (('gm_dice', 1), ('wm_dice', 2)):
            scores[name] = dice(*(np.asarray(one.dataobj) == code for one in (ours, theirs)))
    return scores


def _volumes(result):
    mm3 = {(volume.segmentation, volume.code): volume.mm3 for volume in result.volumes}
    regions = {n: sum(mm3['regions', code] for code in REGIONS[n]) for n in COLUMNS[-2:]}
    return {'gm': mm3['tissues', 1], 'wm': mm3['tissues', 2]} | regions


if __name__ == '__main__':
    print_header('Scan', 'Against', 'GM Dice', 'WM Dice', 'GM', 'WM', 'Ventricles', 'Thalamus')
    for dataset, subjects in PEOPLE.values():
        first, *others = (bids_unet.segment(RealScan(f'{dataset}/{s}').path) for s in subjects)
        for subject, other in zip(subjects[1:], others, strict=True):
            scores = compare(first, other)
            changes = (f'{scores[name]:+.1f}%' for name in COLUMNS[2:])
            print_row(subject, subjects[0], *(scores.get(n, '') for n in COLUMNS[:2]), *changes)
