"""Score transforms and atlas parcels against a dataset's `desc-parcels_dseg` references.

SimpleITK applies the transforms, so they are read as ANTs reads them, not by our own code.
docs/reproducing.md#the-scores defines the columns, and score.py is the command.
"""

import csv
import statistics
from functools import reduce

import numpy as np
import SimpleITK as sitk

from common import DATA

_CEREBRA_TABLE = 'tpl-MNI152NLin2009cSym/tpl-MNI152NLin2009cSym_atlas-CerebrA_dseg.csv'
# FreeSurfer numbers a cortical parcel from 1000 on the left, and from 2000 on the right.
_LEFT_CORTEX, _RIGHT_CORTEX = 1000, 2000
_ROUND_TRIP_POINTS = 2000


def mean_dice(first, second, codes):
    """Return the mean Dice of two label arrays over `codes`. A code that both lack scores 0."""
    length = max(codes) + 1

    def count(labels):
        return np.bincount(labels.ravel(), minlength=length)[list(codes)]

    sizes = count(first) + count(second)
    return float(np.mean(2 * count(first[first == second]) / sizes.clip(1)))


def as_dkt(cerebra):
    """Turn CerebrA's cortical parcels into the DKT codes that they stand for, and the rest to 0."""
    dkt = np.zeros_like(cerebra, np.int32)
    with open(DATA / 'templateflow' / _CEREBRA_TABLE, encoding='utf-8-sig', newline='') as table:
        for row in csv.DictReader(table):
            if (parcel := int(row['Mindboggle ID']) - _RIGHT_CORTEX) > 0:
                dkt[cerebra == int(row['LH Labels'])] = _LEFT_CORTEX + parcel
                dkt[cerebra == int(row['RH Label'])] = _RIGHT_CORTEX + parcel
    return dkt


def round_trip_error(reference, to_template, from_template):
    """Measure how far both transforms in turn move the parcels' points: the 95th percentile."""
    inside = np.argwhere(_voxels(reference).T)
    chosen = np.random.default_rng(0).choice(inside, _ROUND_TRIP_POINTS)
    errors = []
    for index in chosen.tolist():
        start = reference.TransformIndexToPhysicalPoint(index)
        # The transform that resamples the template onto the scan takes the scan's points to it.
        end = to_template.TransformPoint(from_template.TransformPoint(start))
        errors.append(np.linalg.norm(np.subtract(end, start)))
    return float(np.percentile(errors, 95) / min(reference.GetSpacing()))


def score_dataset(dataset, output, template):
    """Return each subject's `overlap`, and its `round_trip` and `parcels` where it has them."""
    grid = _read(min((DATA / 'templateflow' / f'tpl-{template}').glob('*_dseg.nii.gz')))
    rows, normalised, codes = {}, {}, {}
    for path in sorted(dataset.glob('derivatives/reference/sub-*/anat/*_desc-parcels_dseg.nii.gz')):
        subject, reference = path.parents[1].name, _read(path)
        folder, row = output / subject / 'anat', rows.setdefault(subject, {'overlap': 0.0})
        codes[subject] = np.setdiff1d(_voxels(reference), 0)
        files = [
            min(folder.glob(f'*_{direction}_mode-image_xfm.h5'), default=None)
            for direction in (f'to-{template}', f'from-{template}_to-*')
        ]
        if all(files):
            there, back = (sitk.ReadTransform(str(file)) for file in files)
            moved = sitk.Resample(reference, grid, there, sitk.sitkNearestNeighbor)
            normalised[subject] = _voxels(moved)
            row['round_trip'] = round_trip_error(reference, there, back)
        for file in folder.glob('*_seg-CerebrA_dseg.nii.gz'):
            if '_space-' not in file.name:
                parcels = as_dkt(_voxels(_read(file)))
                row['parcels'] = mean_dice(parcels, _voxels(reference), codes[subject])
    for subject, labels in normalised.items() if len(rows) > 1 else ():
        common = reduce(np.intersect1d, codes.values())
        # A subject without transforms overlaps with nobody.
        rows[subject]['overlap'] = statistics.fmean(
            mean_dice(labels, normalised[other], common) if other in normalised else 0
            for other in rows.keys() - {subject}
        )
    return rows


def _read(path):
    return sitk.ReadImage(str(path), sitk.sitkInt32)


def _voxels(image):
    return sitk.GetArrayFromImage(image)
