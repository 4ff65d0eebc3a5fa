"""How time and memory grow with the subjects and the voxels, and what the nodes declare.

python benchmarks/scaling.py [subjects] [start] [voxels]

Every run also registers to a template and brings back an atlas.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nb
import numpy as np
from nipype.utils.filemanip import loadpkl
from scipy import ndimage

from common import DATA, RealScan, print_header, print_row
from registration import HUMAN

OPTIONS = ('--nprocs', '1', '--output-spaces', HUMAN, '--atlases', 'CerebrA')
NODES = ('segment', 'draw', f'register_{HUMAN}')
SMALL = RealScan('human-t1/ixi013')
# Runs one node again from a work folder, as a cluster would.
NODE = """\
import sys, bids_unet.interfaces
from nipype.utils.filemanip import loadpkl
node = loadpkl(sys.argv[1])
node.overwrite = True
node.run()
"""


def write_dataset(root, image, count):
    for number in range(count):
        link = root / f'sub-{number}/anat/sub-{number}_T1w.nii.gz'
        link.parent.mkdir(parents=True)
        link.symlink_to(image)
    (root / 'dataset_description.json').write_text(
        json.dumps({'Name': '', 'BIDSVersion': '1.10.0'})
    )
    rows = ''.join(f'sub-{number}\thomo sapiens\n' for number in range(count))
    (root / 'participants.tsv').write_text(f'participant_id\tspecies\n{rows}')
    return [sys.executable, '-m', 'bids_unet', root, f'{root}-out', 'participant', *OPTIONS]


def measure(command):
    """Measure a run's seconds on the clock and of CPU, and its peak GB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def subjects(root):
    print_header('Subjects', 'Seconds a scan', 'CPU seconds a scan', 'Peak GB')
    for count in (4, 40):
        seconds, cpu, peak = measure(write_dataset(root / str(count), SMALL.path, count))
        print_row(count, seconds / count, cpu / count, peak)


def start(root):
    command = [*write_dataset(root / 'many', SMALL.path, 5000), '--participant-label', '2500']
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr.read(11) == b'\rSegmenting'
        print(f'One subject of 5,000 starts after {time.perf_counter() - began:.1f} s')
        process.communicate()


def voxels(root):
    """Print the cost of large scans. One is cropped to its brain, the worst case for memory."""
    head = nb.load(RealScan('human-t1/fs01').path)
    brain = nb.load(RealScan('human-labelled/oasis1000').path)
    brain = brain.slicer[ndimage.find_objects(np.uint8(brain.get_fdata() > 0))[0]]
    print_header(
        'Scan', 'Million voxels', 'Seconds', 'Peak GB', *(f'{n} (declared)' for n in NODES)
    )
    for name, image in (('head', head), ('brain', brain)):
        for factor in (1, 10):
            zoom, path = factor ** (1 / 3), root / f'{name}{factor}.nii.gz'
            values = ndimage.zoom(image.get_fdata(dtype=np.float32), zoom, np.int16, order=1)
            nb.save(nb.Nifti1Image(values, image.affine @ np.diag([1 / zoom] * 3 + [1])), path)
            work = root / f'{name}{factor}-work'
            seconds, _, peak = measure(
                [*write_dataset(root / f'{name}{factor}', path, 1), '-w', work]
            )
            nodes = []
            for node in NODES:
                (stored,) = work.glob(f'*/sub_*/{node}/_node.pklz')
                used = measure([sys.executable, '-c', NODE, stored])[2]
                nodes.append(f'{used:.1f} ({loadpkl(stored).mem_gb:.1f})')
            print_row(name, values.size / 1e6, seconds, peak, *nodes)


os.environ['TEMPLATEFLOW_HOME'] = str(DATA / 'templateflow')
for part in (start, voxels, subjects):
    if part.__name__ in (sys.argv[1:] or [part.__name__]):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))
