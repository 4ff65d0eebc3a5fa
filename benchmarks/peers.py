"""bids-unet, deepbet and ANTs (N4 + Atropos), side by side as whole processes on the same cores.

python benchmarks/peers.py [speed] [scores] [--peers PYTHON]

PYTHON has the peers, from `pip install deepbet antspyx`. By default it is this one.
"""

import argparse
import shutil
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel as nb

from common import DATA, RealScan, Run, print_header, print_row, run_app, run_measured
from scoring import score_folder

TOOLS = Path(__file__).with_name('peer_tools.py')
REPEATS = 5
COPIES = 6


def speed(folder, peer):
    scan = RealScan('human-t1/fs01')
    assert nb.load(scan.path).shape == (256, 256, 256)
    out, mask = folder / 'out', scan.reference().get_filename()
    dataset = folder / 'dataset'
    for number in range(COPIES):
        (anat := dataset / f'sub-{number}' / 'anat').mkdir(parents=True)
        shutil.copy(scan.path, anat / f'sub-{number}_T1w.nii.gz')
    shutil.copy(scan.root / 'dataset_description.json', dataset)
    segment = partial(run_app, 'segment', scan.path, '-o', out)
    participant = partial(run_app, dataset, out, 'participant')
    # Each with its peer, and how often it runs.
    commands = {
        'deepbet': (partial(peer, 'deepbet', scan.path, out / 'x'), None, REPEATS),
        '`segment --mask-only`': (partial(segment, '--mask-only'), 'deepbet', REPEATS),
        'N4 + Atropos': (partial(peer, 'ants', scan.path, out / 'x', mask), None, 1),
        '`segment`': (segment, 'N4 + Atropos', 3),
        '`participant`': (partial(participant, '--participant-label', 0), 'N4 + Atropos', 3),
        f'`participant`, each of {COPIES} scans': (participant, None, 1),
        '`--help`': (partial(run_app, '--help'), None, REPEATS),
        '`--version`': (partial(run_app, '--version'), None, REPEATS),
    }
    runs = {name: [] for name in commands}
    # In turns, so that a slow spell of the machine hits all alike.
    for turn in range(REPEATS):
        for name, (command, _, repeats) in commands.items():
            if turn < repeats:
                shutil.rmtree(out, ignore_errors=True)
                runs[name].append(command())
    medians = {
        name: Run(*map(statistics.median, zip(*own, strict=True))) for name, own in runs.items()
    }
    print_header('Command', 'Seconds', 'Peak GB', "Time over the peer's", "Memory over the peer's")
    for name, (_, rival, _) in commands.items():
        seconds, peak = medians[name]
        ratios = (
            [f'{a / b:.2f}' for a, b in zip(medians[name], medians[rival], strict=True)]
            if rival
            else ['', '']
        )
        print_row(
            name, f'{seconds / (COPIES if "each" in name else 1):.2f}', f'{peak:.2f}', *ratios
        )


def scores(folder, peer):
    print_header('Scans', 'Tool', 'Mask', 'Ok', 'GM', 'WM')
    for name, tool in (
        ('human-t1', 'deepbet'),
        ('human-clinical', 'deepbet'),
        ('human-labelled', 'ants'),
    ):
        root, ours, theirs = DATA / 'bids' / name, folder / name, folder / f'{name}-{tool}'
        run_app(root, ours, 'participant', *['--mask-only'] * (tool == 'deepbet'))
        for subject in sorted(root.glob('sub-*')):
            scan = RealScan(f'{name}/{subject.name.removeprefix("sub-")}')
            stem = theirs / subject.name / 'anat' / subject.name
            peer(tool, scan.path, stem, *[scan.reference().get_filename()] * (tool == 'ants'))
        for label, output in (('bids-unet', ours), (tool, theirs)):
            medians, ok = score_folder(root, output)
            masks = ('given', '') if label == 'ants' else (medians['mask'], ok)
            print_row(name, label, *masks, medians.get('gm', ''), medians.get('wm', ''))


PARTS = {'speed': speed, 'scores': scores}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument('parts', nargs='*', default=list(PARTS))
parser.add_argument('--peers', default=sys.executable)
arguments = parser.parse_args()
for part in arguments.parts:
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[part](Path(scratch), partial(run_measured, arguments.peers, TOOLS))
