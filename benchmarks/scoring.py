"""Score masks, tissues and regions against a dataset's references.

docs/reproducing.md#the-scores defines the columns, and score.py is the command.
"""

import csv
import statistics

import nibabel as nb
import numpy as np
from scipy import ndimage

# The references use FreeSurfer's codes, given here as left and right.
REGIONS = {
    'thalamus': (10, 49),
    'caudate': (11, 50),
    'putamen': (12, 51),
    'pallidum': (13, 52),
    'hippocampus': (17, 53),
    'amygdala': (18, 54),
    'ventricle': (4, 43),
}
_GRAY = (3, 42, *REGIONS['hippocampus'], *REGIONS['amygdala'])
_WHITE = (2, 41)
_BACKGROUND_AND_CSF = (0, *REGIONS['ventricle'], 5, 44, 14, 15, 24)
_CEREBELLAR_CORTEX = (8, 47)
_DEEP_NUCLEI = (*range(10, 14), 26, *range(49, 53), 58)
_UNCLASSIFIED = 255
# The columns in which less is better.
ERRORS = ('missed', 'leak', 'icv_err', 'round_trip')
# As shares of the cube root of the brain's volume: about 3 and 5 mm in a human.
_INTERIOR_DEPTH, _LEAK_DISTANCE = 0.03, 0.05


def dice(first, second):
    """Return the Dice overlap of two boolean arrays, which is 0 if both are empty."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return float(2 * np.count_nonzero(first & second) / total) if total else 0.0


def mask_scores(mask, reference, voxel_size):
    """Score a brain mask by its overlap, by the interior that it misses and by its leaks."""
    brain_length = np.cbrt(np.count_nonzero(reference) * np.prod(voxel_size))
    depth, distance = (
        ndimage.distance_transform_edt(side, voxel_size) / brain_length
        for side in (reference, ~reference)
    )
    overlap = dice(mask, reference)
    missed = 100 * float(np.mean(~mask[depth > _INTERIOR_DEPTH]))
    leak = 100 * float(np.count_nonzero(distance[mask] > _LEAK_DISTANCE) / reference.sum())
    is_ok = overlap >= 0.9 and max(missed, leak) <= 1
    return {'mask': overlap, 'missed': missed, 'leak': leak, 'ok': float(is_ok)}


def intracranial_scores(mask, reference):
    """Score an intracranial mask by its overlap, and by the error of its volume in percent."""
    found, true = np.count_nonzero(mask), np.count_nonzero(reference)
    return {'icv': dice(mask, reference), 'icv_err': float(100 * abs(found - true) / true)}


def gray_matter(reference):
    """Mark the reference's gray matter with 1, and all that lies outside the cerebrum with -1."""
    return np.isin(reference, _GRAY).astype(np.int8) - ~np.isin(
        reference, _GRAY + _WHITE + _BACKGROUND_AND_CSF
    )


def label_scores(reference, tissues=None, tissue5=None, regions=None):
    """Score whichever of our three label images are given against the reference's codes."""
    cerebrum = np.isin(reference, _GRAY + _WHITE + _BACKGROUND_AND_CSF)
    classified = reference != _UNCLASSIFIED
    classes = (
        ('gm', tissues, 1, _GRAY, cerebrum),
        ('wm', tissues, 2, _WHITE, cerebrum),
        ('cerebellum', tissue5, 3, _CEREBELLAR_CORTEX, classified),
        ('deep', tissue5, 4, _DEEP_NUCLEI, classified),
    )
    scores = {
        name: dice(labels[scored] == code, np.isin(reference[scored], true_codes))
        for name, labels, code, true_codes, scored in classes
        if labels is not None
    }
    for name, sides in REGIONS.items() if regions is not None else ():
        scores[name] = statistics.fmean(dice(regions == code, reference == code) for code in sides)
    return scores


def score_dataset(dataset, output):
    """Return the scores of each subject that has a reference. Each subject has one scan."""
    lines = (dataset / 'participants.tsv').read_text().splitlines()
    rows = {
        row['participant_id']: _score_subject(dataset, output, row)
        for row in csv.DictReader(lines, delimiter='\t')
    }
    return {subject: scores for subject, scores in rows.items() if scores}


def by_column(rows):
    """Gather each column's values from the subjects that have it."""
    names = dict.fromkeys(name for row in rows.values() for name in row)
    return {name: [row[name] for row in rows.values() if name in row] for name in names}


def score_folder(dataset, output):
    """Return the median of each column, and a text that says how many masks are ok."""
    columns = by_column(score_dataset(dataset, output))
    medians = {name: statistics.median(values) for name, values in columns.items()}
    return medians, f'{sum(columns["ok"]):.0f} of {len(columns["ok"])}'


def _score_subject(dataset, output, participant):
    subject, scores = participant['participant_id'], {}

    def load(root, ending):
        path = root / subject / 'anat' / f'{subject}_{ending}.nii.gz'
        return nb.squeeze_image(nb.load(path)) if path.exists() else None

    def result(ending, reference):
        """Read our voxels. A file on another grid is as good as none."""
        image = load(output, ending)
        if image is None or image.shape != reference.shape:
            return None
        is_aligned = np.allclose(image.affine, reference.affine, atol=1e-3)
        return np.asarray(image.dataobj) if is_aligned else None

    brain, cavity, labels = (
        load(dataset / 'derivatives' / 'reference', f'desc-{name}')
        for name in ('brain_mask', 'intracranial_mask', 'regions_dseg')
    )
    if brain is not None:
        true, found = np.asarray(brain.dataobj) > 0, result('desc-brain_mask', brain)
        mask = np.zeros_like(true) if found is None else found > 0
        scores |= mask_scores(mask, true, nb.affines.voxel_sizes(brain.affine))
    if cavity is not None and (found := result('desc-intracranial_mask', cavity)) is not None:
        scores |= intracranial_scores(found > 0, np.asarray(cavity.dataobj) > 0)
    if labels is not None:
        # The animals' references do not divide the deep nuclei as FreeSurfer does.
        is_human = participant['species'] == 'homo sapiens'
        endings = ['dseg', 'desc-tissue5_dseg', *['desc-regions_dseg'] * is_human]
        scores |= label_scores(np.asarray(labels.dataobj), *(result(e, labels) for e in endings))
    return scores
