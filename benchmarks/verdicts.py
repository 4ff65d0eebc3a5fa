"""How the automatic verdict sorts real scans, corrupted runs, and images without a brain."""

import zlib
from collections import Counter

import nibabel as nb
import numpy as np

import bids_unet
import corruptions
from common import DATA, RealScan, print_header, print_row
from scoring import mask_scores

CORRUPTED = (
    *('human-t1/ixi015', 'human-clinical/ms01t1w', 'primates/mbmt2w'),
    *('rat-epi/epi07', 'rodents/jax2'),
)
OUTCOMES = ('pass', 'review', 'fail', 'refused')
counts = {}


def judge(source, name, image, options, reference=None, sizes=None):
    try:
        result = bids_unet.segment(image, **options)
        verdict, reasons, mask = result.verdict, result.reasons, result.mask.get_fdata() > 0
    except bids_unet.BidsUnetError:
        verdict, reasons, mask = 'refused', (), None
    kind, dice = 'No reference', ''
    if reference is not None:
        scores = {'mask': 0, 'ok': 0} if mask is None else mask_scores(mask, reference, sizes)
        dice = scores['mask']
        kind = 'Ok' if scores['ok'] else 'Dice < 0.85' if dice < 0.85 else 'Between'
    counts.setdefault((source, kind), Counter())[verdict] += 1
    print_row(name, kind, dice, verdict, ' / '.join(reason[:40] for reason in reasons))


print_header('Run', 'Mask', 'Dice', 'Verdict', 'Reasons')
for folder in sorted(DATA.glob('bids/*/sub-*')):
    if folder.parent.name == 'human-train':
        continue
    scan = RealScan(f'{folder.parent.name}/{folder.name[4:]}')
    image, options = nb.load(scan.path), {'species': scan.species, 'contrast': scan.contrast}
    has_reference = (scan.root / 'derivatives/reference' / scan.subject).exists()
    reference = np.asarray(scan.reference().dataobj).squeeze() > 0 if has_reference else None
    sizes = nb.affines.voxel_sizes(image.affine)
    judge('Real', scan.name, image, options, reference, sizes)
    for corrupt in corruptions.CORRUPTIONS if scan.name in CORRUPTED else ():
        name = f'{scan.name}, {corrupt.__name__}'
        run = corruptions.Run(scan, zlib.crc32(name.encode()))
        corrupt(run)
        judge('Corrupted', name, run.image, run.options, run.reference, sizes)

head = RealScan('human-t1/fs02')
for name, image in corruptions.brainless_images(nb.load(head.path), head.reference()).items():
    for species, contrast in (('human', 'T1w'), ('macaque', 'T2w'), ('rat', 'T2w')):
        judge(
            'No brain', f'{name}, as {species}', image, {'species': species, 'contrast': contrast}
        )

print()
print_header('Runs', 'Mask', *OUTCOMES)
for (source, kind), verdicts in sorted(counts.items()):
    print_row(source, kind, *(verdicts[outcome] for outcome in OUTCOMES))
