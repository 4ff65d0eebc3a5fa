"""The benchmarks' scorer, on shapes whose scores can be worked out by hand."""

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk

import scoring
import space_scoring
from bids_unet.utils._files import write_text


def cube():
    """40 voxels wide, so its interior starts at a depth of 1.2 and a leak at a distance of 2."""
    return np.pad(np.ones((40, 40, 40), bool), 8)


def save(root, subject, ending, values, shift=0):
    (folder := root / subject / 'anat').mkdir(parents=True, exist_ok=True)
    image = nb.Nifti1Image(np.uint8(values), nb.affines.from_matvec(np.eye(3), [shift, 0, 0]))
    nb.save(image, folder / f'{subject}_{ending}.nii.gz')


def test_only_errors_far_from_the_outline_count_as_missed_or_leaked():
    near = scoring.mask_scores(np.roll(cube(), 1, 0), cube(), [1, 1, 1])
    assert near == {'mask': 39 / 40, 'missed': 0, 'leak': 0, 'ok': 1}
    far = scoring.mask_scores(np.roll(cube(), 3, 0), cube(), [1, 1, 1])
    assert far == pytest.approx({'mask': 37 / 40, 'missed': 200 / 38, 'leak': 2.5, 'ok': 0})


def test_tissues_are_scored_in_the_cerebrum_and_regions_by_side():
    reference = np.array([3, 17, 2, 41, 10, 49, 8, 255])
    scores = scoring.label_scores(
        reference,
        tissues=np.array([1, 1, 1, 2, 1, 1, 1, 1]),
        tissue5=np.array([2, 2, 2, 1, 4, 4, 3, 4]),
        regions=np.array([0, 17, 0, 0, 49, 10, 0, 0]),
    )
    expected = {'gm': 0.8, 'wm': 2 / 3, 'cerebellum': 1, 'deep': 1, 'thalamus': 0}
    assert {name: scores[name] for name in expected} == expected


def test_a_mask_that_is_absent_or_on_another_grid_scores_0(tmp_path):
    subjects, out = ['sub-right', 'sub-moved', 'sub-absent'], tmp_path / 'out'
    lines = ['participant_id\tspecies', *(f'{name}\trat' for name in [*subjects, 'sub-other'])]
    write_text(tmp_path / 'participants.tsv', '\n'.join(lines))
    for subject in subjects:
        for ending in ('desc-brain_mask', 'desc-intracranial_mask'):
            save(tmp_path / 'derivatives/reference', subject, ending, cube())
    save(out, 'sub-right', 'desc-brain_mask', cube())
    save(out, 'sub-right', 'desc-intracranial_mask', cube() & np.roll(cube(), 4, 0))
    save(out, 'sub-moved', 'desc-brain_mask', cube(), shift=1)
    rows = scoring.score_dataset(tmp_path, out)
    assert [row['mask'] for row in rows.values()] == [1, 0, 0]
    assert rows['sub-right']['icv_err'] == 10


def test_transforms_are_scored_by_overlap_and_round_trip(tmp_path, monkeypatch):
    monkeypatch.setattr(space_scoring, 'DATA', tmp_path)
    (template := tmp_path / 'templateflow/tpl-X').mkdir(parents=True)
    nb.save(nb.Nifti1Image(np.uint8(cube()), np.eye(4)), template / 'tpl-X_dseg.nii.gz')
    # ITK's first axis points left. The second subject's way back is half a voxel short.
    for subject, shift, there, back in (('sub-1', 0, 0, 0), ('sub-2', 4, -4, 3.5)):
        save(tmp_path / 'derivatives/reference', subject, 'desc-parcels_dseg', cube(), shift)
        (folder := tmp_path / 'out' / subject / 'anat').mkdir(parents=True)
        for name, offset in (('from-T1w_to-X', there), ('from-X_to-T1w', back)):
            path = folder / f'{subject}_{name}_mode-image_xfm.h5'
            sitk.WriteTransform(sitk.TranslationTransform(3, (offset, 0, 0)), str(path))
    assert space_scoring.score_dataset(tmp_path, tmp_path / 'out', 'X') == {
        'sub-1': {'overlap': 1, 'round_trip': 0},
        'sub-2': {'overlap': 1, 'round_trip': 0.5},
    }
