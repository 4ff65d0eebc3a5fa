"""Segment synthetic scans of every species, and fit the estimators of Dice behind the verdicts.

No real scan is used. It takes about half an hour, and a stopped run goes on where it was.
"""

import argparse
import json
import os
import sys
from pathlib import Path

import numpy as np

# Python starts with this folder on its path, but the benchmarks import from the one above.
sys.path.insert(0, str(Path(__file__).absolute().parents[1]))

from bids_unet._qc_metrics import LIMITS
from bids_unet.inference.qc._expected_dice import CALIBRATION_FILE
from calibration.fit import fit, held_out
from calibration.measure import HEADS, measure_model
from common import DATA, print_header, print_row

FAILURES = {'mask': 0.85, 'gm': 0.7}
SUCCESSES = {'mask': 0.95, 'gm': 0.85}

parser = argparse.ArgumentParser('python benchmarks/calibration', description=__doc__)
parser.add_argument('cache', metavar='CACHE_DIR', type=Path)
parser.add_argument('--write', action='store_true', help="replace the package's calibration")
arguments = parser.parse_args()
os.environ['TEMPLATEFLOW_HOME'] = str(DATA / 'templateflow')
arguments.cache.mkdir(parents=True, exist_ok=True)
rows = [row for name in HEADS for row in measure_model(name, arguments.cache)]

print_header('Dice', 'Runs', 'Median error', 'Failures flagged', 'Successes flagged')
for target, failure in FAILURES.items():
    true, expected = np.array([row[target] for row in rows]), held_out(rows, target)
    is_flagged = expected < LIMITS[f'expected_{target}_dice'].review
    is_flagged |= np.array([row['metrics']['wrapped'] > LIMITS['wrapped'].review for row in rows])
    groups = is_flagged[true < failure], is_flagged[true >= SUCCESSES[target]]
    counts = (f'{group.sum()} of {len(group)}' for group in groups)
    print_row(target, len(rows), float(np.median(np.abs(true - expected))), *counts)
if arguments.write:
    estimators = {target: fit(rows, target)._asdict() for target in FAILURES}
    CALIBRATION_FILE.write_text(json.dumps(estimators, indent=2) + '\n')
