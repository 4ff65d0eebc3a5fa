"""How the verdicts sort real scans, hard cases, corrupted runs, and images without a brain.

python benchmarks/verdicts.py [real] [hard] [corrupted] [brainless]
"""

import argparse
import zlib
from collections import Counter

import nibabel as nb
import numpy as np

import bids_unet
import corruptions
from common import DATA, RealScan, print_header, print_row
from scoring import dice, mask_scores

CORRUPTED = (
    *('human-t1/ixi015', 'human-clinical/ms01t1w', 'primates/mbmt2w'),
    *('rat-epi/epi07', 'rodents/jax2'),
)
ODD_SPECIES = {'mouse_bold.nii.gz': 'mouse', 'lemur_T2w.nii.gz': 'marmoset'}
OUTCOMES = ('pass', 'review', 'fail', 'refused')
counts, pairs = {}, {}


def judge(source, name, image, options, run=None):
    """Segment an image, print its row, and count its verdict. `run` has its references."""
    try:
        result = bids_unet.segment(image, **options)
    except bids_unet.BidsUnetError:
        result = None
    kind, true_mask, true_gm = score(result, run) if run else ('No reference', None, None)
    counts.setdefault((source, kind), Counter())[result.verdict if result else 'refused'] += 1
    if not result:
        return print_row(name, kind, *[''] * 4, 'refused', '', '')
    dices = {
        'mask': (result.expected_mask_dice, true_mask),
        'gm': (result.expected_gm_dice, true_gm),
    }
    for target, pair in dices.items():
        if None not in pair:
            pairs.setdefault(
                (name.split('/')[0] if source == 'Real' else source, target), []
            ).append(pair)
    cells = (*dices['mask'], *dices['gm'], result.mask_verdict, result.tissue_verdict)
    reasons = ' / '.join(reason[:50] for reason in result.reasons)
    return print_row(name, kind, *('' if cell is None else cell for cell in cells), reasons)


def score(result, run):
    if not result:
        return 'Dice < 0.85', None, None
    sizes = nb.affines.voxel_sizes(run.affine)
    scores, gm = mask_scores(result.mask.get_fdata() > 0, run.reference, sizes), None
    if result.has_tissues and run.gray is not None:
        gm = dice((np.asarray(result.tissues.dataobj) == 1) & (run.gray >= 0), run.gray > 0)
    kind = 'Ok' if scores['ok'] else 'Between'
    kind = 'GM Dice < 0.7' if gm is not None and gm < 0.7 else kind
    return 'Dice < 0.85' if scores['mask'] < 0.85 else kind, scores['mask'], gm


def real():
    for folder in sorted(DATA.glob('bids/*/sub-*')):
        if folder.parent.name != 'human-train':
            scan = RealScan(f'{folder.parent.name}/{folder.name[4:]}')
            mask = f'derivatives/reference/{scan.subject}/anat/*_desc-brain_mask.nii.gz'
            run = corruptions.Run(scan, 0) if any(scan.root.glob(mask)) else None
            judge('Real', scan.name, scan.path, {'species': scan.species}, run)


def hard():
    """Run each file as a user would who gives only its species."""
    for path in sorted(DATA.glob('hard/*/*.nii.gz')):
        name = f'hard/{path.parent.name}/{path.name}'
        judge('Hard', name, path, {'species': path.parent.name})
    for path in sorted(DATA.glob('odd/*')):
        judge('Odd', f'odd/{path.name}', path, {'species': ODD_SPECIES.get(path.name, 'human')})


def corrupted():
    for scan in map(RealScan, CORRUPTED):
        for corrupt in corruptions.CORRUPTIONS:
            name = f'{scan.name}, {corrupt.__name__}'
            run = corruptions.Run(scan, zlib.crc32(name.encode()))
            corrupt(run)
            judge('Corrupted', name, run.image, run.options, run)


def brainless():
    head = RealScan('human-t1/fs02')
    for name, image in corruptions.brainless_images(nb.load(head.path), head.reference()).items():
        for species, contrast in (('human', 'T1w'), ('macaque', 'T2w'), ('rat', 'T2w')):
            options = {'species': species, 'contrast': contrast}
            judge('No brain', f'{name}, as {species}', image, options)


def print_totals():
    print()
    print_header('Runs', 'Result', *OUTCOMES)
    for (source, kind), verdicts in sorted(counts.items()):
        print_row(source, kind, *(verdicts[outcome] for outcome in OUTCOMES))
    print()
    print_header('Runs', 'Dice of', 'Count', 'Expected', 'True', 'Median error', 'Largest error')
    for (source, target), own in sorted(pairs.items(), key=lambda item: item[0][::-1]):
        errors = np.abs(np.diff(own))
        figures = (*np.median(own, 0), np.median(errors), errors.max())
        print_row(source, target, len(own), *map(float, figures))


PARTS = {part.__name__: part for part in (real, hard, corrupted, brainless)}
if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('parts', nargs='*', default=list(PARTS))
    print_header(
        *('Run', 'Result', 'Mask, expected', 'Mask, true', 'GM, expected', 'GM, true'),
        *('Mask verdict', 'Tissue verdict', 'Reasons'),
    )
    for part in parser.parse_args().parts:
        PARTS[part]()
    print_totals()
