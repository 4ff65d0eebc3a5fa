"""bids-unet beside rbm, a specialist for rat masks, on every rat scan that has a reference.

PYTHON has rbm, from `pip install --no-deps --ignore-requires-python rbm` and
`pip install tensorflow-cpu==2.15.1 numpy==1.23.5 SimpleITK`.

rbm works on slices, and ignores the header's axes. So it is given true voxel sizes, and the plane
and orientation in which its mask of two slices of the dataset's first scan is best.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel import orientations

import bids_unet
from common import RealScan, print_header, print_row, run_measured
from scoring import dice, mask_scores

TOOLS = Path(__file__).with_name('peer_tools.py')
DATASETS = {
    'rat-epi': [f'rat-epi/epi0{number}' for number in range(1, 9)],
    'rodents': ['rodents/emory'],
}
# Coronal and axial slices, each way up. Left and right are alike.
CORONAL, AXIAL = ('RSP', 'RIP', 'SRP', 'IRP'), ('RAS', 'RPS', 'ARS', 'PRS')
_VOXEL, _WINDOW = 0.1, 128  # rbm's own, in millimetres and in pixels


class Rat:
    def __init__(self, name):
        scan = RealScan(name)
        self.ours = bids_unet.segment(scan.path, species='rat', mask_only=True)
        self.values = nb.squeeze_image(nb.load(scan.path)).get_fdata()
        self.reference = np.asarray(scan.reference().dataobj).squeeze() > 0

    def stored_as(self, codes):
        """Return the scan, its reference and its voxel sizes in that order of the axes."""
        turn = orientations.ornt_transform(
            *(orientations.axcodes2ornt(tuple(one)) for one in (self.ours.orientation, codes))
        )
        sizes = np.array(self.ours.voxel_size)[turn[:, 0].argsort()]
        volumes = [orientations.apply_orientation(v, turn) for v in (self.values, self.reference)]
        # It gives no mask where its window does not fit.
        short = np.ceil((_WINDOW + 1) * _VOXEL / sizes[:2]).astype(int) - volumes[0].shape[:2]
        padding = [(0, max(missing, 0)) for missing in short] + [(0, 0)]
        return *(np.pad(volume, padding) for volume in volumes), sizes


def rbm_masks(python, folder, images):
    arguments = []
    for number, (values, _, sizes) in enumerate(images):
        # It would interpolate slices 0.1 mm apart, mask each alone, and keep the acquired ones.
        # Told that they are that close already, it does the same work on those only.
        image = nb.Nifti1Image(np.float32(values), np.diag([*sizes[:2], _VOXEL, 1]))
        image.to_filename(folder / f'{number}.nii')
        arguments += [folder / f'{number}.nii', folder / str(number)]
    run_measured(python, TOOLS, 'rbm', *arguments)
    paths = (folder / f'{number}_desc-brain_mask.nii.gz' for number in range(len(images)))
    return [np.asarray(nb.load(path).dataobj) > 0 for path in paths]


def best_orientation(python, folder, rat):
    is_thick = max(rat.ours.voxel_size) > 2 * min(rat.ours.voxel_size)
    probes = {}
    for codes in CORONAL if is_thick else CORONAL + AXIAL:
        values, reference, sizes = rat.stored_as(codes)
        filled = np.flatnonzero(reference.any((0, 1)))
        two = filled[[2 * len(filled) // 5, 3 * len(filled) // 5]]
        probes[codes] = values[..., two], reference[..., two], sizes
    masks = rbm_masks(python, folder, list(probes.values()))
    scores = {c: dice(mask, probes[c][1]) for c, mask in zip(probes, masks, strict=True)}
    print(', '.join(f'{codes} {score:.3f}' for codes, score in scores.items()), file=sys.stderr)
    return max(scores, key=scores.get)


parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument('--peers', metavar='PYTHON', default=sys.executable)
python = parser.parse_args().peers
print_header('Scans', 'Tool', 'Mask', 'Worst', 'Missed', 'Leak', 'Ok')
for dataset, names in DATASETS.items():
    rats = [Rat(name) for name in names]
    with tempfile.TemporaryDirectory() as scratch:
        codes = best_orientation(python, Path(scratch), rats[0])
        images = [rat.stored_as(codes) for rat in rats]
        masks = rbm_masks(python, Path(scratch), images)
    tools = {
        'bids-unet': [
            mask_scores(rat.ours.mask.get_fdata() > 0, rat.reference, rat.ours.voxel_size)
            for rat in rats
        ],
        f'rbm, as {codes}': [
            mask_scores(mask, *image[1:]) for mask, image in zip(masks, images, strict=True)
        ],
    }
    for tool, rows in tools.items():
        mask, missed, leak, ok = ([row[name] for row in rows] for name in rows[0])
        medians = map(statistics.median, (missed, leak))
        print_row(dataset, tool, statistics.median(mask), min(mask), *medians, int(sum(ok)))
