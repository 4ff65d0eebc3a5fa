"""Run the app on the evaluation datasets with no flags, and score it.

python benchmarks/accuracy.py OUTPUT_DIR [DATASET...]
"""

import subprocess
import sys
from pathlib import Path

import bids_unet
from common import DATA, RealScan, dice, print_scores
from scoring import score_dataset

DATASETS = (
    *('human-t1', 'human-labelled', 'human-clinical', 'human-train'),
    *('primates', 'rodents', 'rat-epi', 'mouse-labelled'),
)

names = sys.argv[2:] or [name for name in DATASETS if (DATA / 'bids' / name).is_dir()]
if not names:
    sys.exit(f'{DATA}: has no datasets. See docs/reproducing.md#the-evaluation-data.')
for name in names:
    dataset, output = DATA / 'bids' / name, Path(sys.argv[1], name)
    print(f'\n{name}', flush=True)
    subprocess.run([sys.executable, '-m', 'bids_unet', dataset, output, 'participant'], check=False)
    print_scores(score_dataset(dataset, output))

if 'human-clinical' in names:
    scan = RealScan('human-clinical/tumourt1w')
    result, lesion = bids_unet.segment(scan.path, lesions=True), scan.reference('desc-lesion_mask')
    inside = result.mask.get_fdata()[lesion.get_fdata() > 0].mean()
    print(f'\nLesion Dice {dice(result.lesions, lesion):.3f}; {inside:.1%} of it is in the mask')
