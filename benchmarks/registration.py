"""Registration to templates: its accuracy, and its cost beside that of ANTs on one core.

python benchmarks/registration.py [scores] [contrasts] [speed] [smriprep]
                                  [--peers PYTHON] [--keep FOLDER]

scores     overlap, round trip, parcels, Jacobian and file size, in people and mice
contrasts  whether one person's T1w, T2w and FLAIR scans get the same parcels
speed      one scan by bids-unet and by antsRegistrationSyNQuick[s], which takes minutes
smriprep   the same scan with sMRIPrep's own settings of ANTs, which takes far longer

PYTHON has ANTs, from `pip install antspyx`. By default it is this one.
"""

import argparse
import json
import os
import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import nibabel as nb
import numpy as np

from common import DATA, RealScan, print_header, print_row, run_app, run_measured
from space_scoring import as_dkt, mean_dice, score_dataset

TOOLS = Path(__file__).absolute().with_name('registration_tools.py')
HUMAN, MOUSE = 'MNI152NLin2009cSym', 'AllenCCFv3'
TEMPLATE_FILES = [
    DATA / 'templateflow' / f'tpl-{HUMAN}' / f'tpl-{HUMAN}_res-1_{ending}.nii.gz'
    for ending in ('T1w', 'desc-brain_mask', 'atlas-CerebrA_dseg')
]
TIMED_SCAN = 'human-parcels/mb1'


def voxels(path):
    return np.asarray(nb.load(path).dataobj)


def scores(folder, _):
    print_header('Scans', 'Overlap', 'Parcels', 'Round trip', 'Least Jacobian', 'Largest file, MB')
    for name, template, options in (
        ('human-parcels', HUMAN, ['--atlases', 'CerebrA']),
        ('mouse-labelled', MOUSE, []),
    ):
        root, out = DATA / 'bids' / name, folder / name
        run_app(root, out, 'participant', '--output-spaces', template, *options)
        rows = score_dataset(root, out, template).values()
        print_row(
            name,
            float(np.median([row['overlap'] for row in rows])),
            float(np.median([row['parcels'] for row in rows])) if options else '',
            max(row['round_trip'] for row in rows),
            min(float(voxels(path).min()) for path in out.rglob('*_desc-jacobian_*.nii.gz')),
            max(path.stat().st_size for path in out.rglob('*_xfm.h5')) / 1e6,
        )


def contrasts(folder, _):
    parcels = {}
    for name in ('t1w', 't2w', 'flair'):
        scan, out = RealScan(f'human-contrasts/kirby{name}'), folder / name
        run_app('segment', scan.path, '-o', out, '--output-spaces', HUMAN, '--atlases', 'CerebrA')
        (path,) = out.glob('*_seg-CerebrA_dseg.nii.gz')
        parcels[scan.contrast] = voxels(path).astype(np.int32)
    first = parcels.pop('T1w')
    print_header('Against T1w', 'Dice of all parcels', 'Of the cortical ones')
    for contrast, other in parcels.items():
        pairs = ((first, other), (as_dkt(first), as_dkt(other)))
        print_row(contrast, *(mean_dice(a, b, np.unique(a)[1:]) for a, b in pairs))


def speed(folder, peers):
    from bids_unet import register, segment

    register(segment(RealScan(TIMED_SCAN).path), HUMAN)  # so that the template is in the cache
    ours = run_tool(sys.executable, 'bids-unet', folder, HUMAN)
    theirs = run_tool(peers, 'quick', folder, *TEMPLATE_FILES)
    print_costs({'bids-unet': ours, 'antsRegistrationSyNQuick[s]': theirs})
    moved = run_tool(peers, 'apply', folder, TEMPLATE_FILES[2], folder / 'bids-unet/inverse.h5')
    print(f"\nThe parcels' Dice by our transform alone, as ANTs applies it: {moved['dice']:.3f}")
    print(
        f'Time over that of ANTs: {ours["seconds"] / theirs["seconds"]:.3f}. The segmentation '
        f'took {ours["segmentation"]:.1f} s before it, and the parcels {ours["parcels"]:.1f} s.'
    )


def smriprep(folder, peers):
    costs = run_tool(peers, 'smriprep', folder, *TEMPLATE_FILES, *smriprep_arguments())
    print_costs({"ANTs with sMRIPrep's settings": costs})


def smriprep_arguments():
    """The command line that niworkflows' `SpatialNormalization` makes for sMRIPrep."""
    os.environ['NIPYPE_NO_ET'] = '1'
    from nipype.interfaces.ants import Registration
    from niworkflows.data import load

    files = {
        'fixed_image': 'fixed.nii.gz',
        'moving_image': 'moving.nii.gz',
        'initial_moving_transform': 'start.mat',
    }
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in files.values():
            Path(name).touch()
        settings = str(load('t1w-mni_registration_precise_000.json'))
        return shlex.split(Registration(from_file=settings, float=True, **files).cmdline)[1:]


def run_tool(python, tool, folder, *arguments):
    scan, own = RealScan(TIMED_SCAN), folder / tool
    own.mkdir(parents=True, exist_ok=True)
    os.environ.update(OMP_NUM_THREADS='1', ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS='1')
    run_measured(python, TOOLS, tool, own, scan.path, *arguments)
    reference = np.asarray(scan.reference('desc-parcels_dseg').dataobj).astype(np.int32)
    found = as_dkt(voxels(own / 'parcels.nii.gz').astype(np.int32))
    dice = mean_dice(found, reference, np.unique(reference)[1:])
    return json.loads((own / 'costs.json').read_text()) | {'dice': dice}


def print_costs(costs):
    print_header('Tool', 'CPU seconds', 'Peak GB of the process', "Parcels' Dice")
    for name, own in costs.items():
        print_row(name, f'{own["seconds"]:.1f}', f'{own["peak_gb"]:.2f}', own['dice'])


PARTS = {'scores': scores, 'contrasts': contrasts, 'speed': speed, 'smriprep': smriprep}
if __name__ == '__main__':
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument('parts', nargs='*', default=['scores', 'contrasts', 'speed'])
    parser.add_argument('--peers', default=sys.executable)
    parser.add_argument('--keep', type=Path, help='a folder in which to leave the results')
    options = parser.parse_args()
    os.environ['TEMPLATEFLOW_HOME'] = str(DATA / 'templateflow')
    for part in options.parts:
        with tempfile.TemporaryDirectory() as temporary:
            PARTS[part]((options.keep or Path(temporary)).absolute() / part, options.peers)
