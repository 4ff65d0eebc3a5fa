"""What the benchmarks share: where the real scans are, and how results are printed."""

import csv
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np

import scoring

_DEFAULT = Path(__file__).parents[2] / 'shared' / 'data'
DATA = Path(os.environ.get('BIDS_UNET_TEST_DATA', _DEFAULT)).absolute()


class RealScan:
    def __init__(self, name):
        """Find the scan. `name` is a dataset and a subject, as in rodents/sammba."""
        dataset, subject = name.split('/')
        self.name, self.subject, self.root = name, f'sub-{subject}', DATA / 'bids' / dataset
        (self.path,) = (self.root / self.subject / 'anat').glob('*.nii.gz')
        self.contrast = self.path.name.removesuffix('.nii.gz').rpartition('_')[2]
        lines = (self.root / 'participants.tsv').read_text().splitlines()
        rows = {row['participant_id']: row for row in csv.DictReader(lines, delimiter='\t')}
        self.species = rows[self.subject]['species']

    def reference(self, ending='desc-brain_mask'):
        folder = self.root / 'derivatives' / 'reference' / self.subject / 'anat'
        return nb.load(folder / f'{self.subject}_{ending}.nii.gz')


class Run(NamedTuple):
    seconds: float
    peak_gb: float  # of its largest process


# A small process of its own starts the command, whose peak would otherwise begin at ours.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def run_measured(*command, refusal=None):
    """Time a command. It may fail only with a message that holds `refusal`."""
    arguments = [sys.executable, '-c', _MEASURE, *map(str, command)]
    process = subprocess.run(arguments, capture_output=True, text=True)
    if process.returncode and not (refusal and refusal in process.stderr):
        sys.exit(process.stderr)
    seconds, kibibytes = map(float, process.stdout.split())
    return Run(seconds, kibibytes * 1024 / 1e9)


def run_app(*arguments, refusal=None):
    return run_measured(sys.executable, '-m', 'bids_unet', *arguments, refusal=refusal)


def dice(first, second):
    return scoring.dice(*(np.asarray(image.dataobj).squeeze() > 0 for image in (first, second)))


def print_row(*cells):
    texts = (f'{cell:.3f}' if isinstance(cell, float) else str(cell) for cell in cells)
    print('|', ' | '.join(texts), '|', flush=True)


def print_header(*cells):
    print_row(*cells)
    print('|---' * len(cells) + '|')


def print_scores(rows):
    """Print a row for each subject, and then the median and the worst of each column."""
    columns = scoring.by_column(rows)
    print_header('Subject', *columns)
    for subject, row in rows.items():
        print_row(subject, *(row.get(name, '') for name in columns))
    print_row('median', *map(statistics.median, columns.values()))
    print_row('worst', *((max if n in scoring.ERRORS else min)(v) for n, v in columns.items()))
