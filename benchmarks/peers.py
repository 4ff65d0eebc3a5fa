"""bids-unet, deepbet and ANTs, side by side as whole processes on the same cores.

python benchmarks/peers.py [speed] [awkward] [scores] [--peers PYTHON]

PYTHON has the peers, from `pip install deepbet antspyx`. By default it is this one.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import nibabel as nb
from nibabel.processing import conform

from bids_unet.image._orientation import linear_of
from common import DATA, RealScan, Run, print_header, print_row, run_app, run_measured
from corruptions import brainless_images
from registration import HUMAN, TEMPLATE_FILES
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
    one = partial(participant, '--participant-label', 0)
    in_space = partial(one, '--output-spaces', HUMAN, '--atlases', 'CerebrA')
    in_space()  # so that the template is in the cache
    syn = partial(peer, 'syn', scan.path, out / 'x', mask, *TEMPLATE_FILES[:2])
    ants = ['N4 + Atropos']
    compare(
        {
            'deepbet': (partial(peer, 'deepbet', scan.path, out / 'x'), [], REPEATS),
            '`segment --mask-only`': (partial(segment, '--mask-only'), ['deepbet'], REPEATS),
            'N4 + Atropos': (partial(peer, 'ants', scan.path, out / 'x', mask), [], 1),
            '`segment`': (segment, ants, 3),
            '`participant`': (one, ants, 3),
            'Quick SyN': (syn, [], 1),
            '`participant`, with a space and an atlas': (in_space, [*ants, 'Quick SyN'], 3),
            f'`participant`, {COPIES} scans': (participant, [], 1),
            '`--help`': (partial(run_app, '--help'), [], REPEATS),
        },
        out,
    )


def awkward(folder, _):
    """Time the scans for which orientations, voxel sizes and other species are tried."""
    out = folder / 'out'

    def segment(name, image, *options):
        nb.save(image, path := folder / name)
        return partial(run_app, 'segment', path, '-o', out, *options, refusal='no brain')

    mouse = nb.load(RealScan('rodents/jax2').path)
    commands = {}
    # Its stored axes truly point left, superior and anterior.
    for name, (codes, scale) in {
        'A mouse': ('LSA', 1),
        'Wrong axes': ('LPS', 1),
        'Wrong axes and voxel sizes': ('LPS', 10),
    }.items():
        linear = scale * linear_of(codes, mouse.header.get_zooms())
        image = nb.Nifti1Image(mouse.dataobj, nb.affines.from_matvec(linear))
        command = segment(f'{codes}{scale}_T2w.nii.gz', image, '--species', 'mouse')
        commands[name] = command, ['A mouse'] * bool(commands), 3
    good, head = RealScan('human-t1/fs01'), RealScan('human-t1/fs02')
    commands['A head'] = segment('head_T1w.nii.gz', nb.load(good.path)), [], 3
    for name, image in brainless_images(nb.load(head.path), head.reference()).items():
        commands[name] = segment(f'{name}_T1w.nii.gz', conform(image, order=1)), ['A head'], 1
    compare(commands, out)


def compare(commands, out):
    """Print the medians of commands. Each comes with its peers, and how often it runs."""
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
    print_header('Command', 'Seconds', 'Peak GB', 'Against', 'Ratio of the times')
    for name, (_, rivals, _) in commands.items():
        seconds, peak = medians[name]
        ratio = seconds / sum(medians[rival].seconds for rival in rivals) if rivals else ''
        print_row(name, f'{seconds:.2f}', f'{peak:.2f}', ' + '.join(rivals), ratio)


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


PARTS = {'speed': speed, 'awkward': awkward, 'scores': scores}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument('parts', nargs='*', default=list(PARTS))
parser.add_argument('--peers', default=sys.executable)
arguments = parser.parse_args()
os.environ['TEMPLATEFLOW_HOME'] = str(DATA / 'templateflow')
for part in arguments.parts:
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[part](Path(scratch), partial(run_measured, arguments.peers, TOOLS))
