"""Templates made of the demo brain, a quick registration to them, and ITK's way to resample."""

import json
import shutil
from contextlib import contextmanager

import nibabel as nb
import numpy as np
import pytest

from helpers import voxels

TEMPLATE = 'MNI152NLin2009cSym'
QUARTERS = {3: 'Left back', 5: 'Left front', 300: 'Right back', 70000: 'Right <b>front</b>'}


def write_demo_home(labelled):
    """Write TEMPLATE with the atlas Quarters, a template Aged with cohorts, and one of a rat."""
    home, brain = labelled / 'templateflow', labelled / 'brain_T1w.nii.gz'
    for name, species in ((TEMPLATE, 'Homo sapiens'), ('Aged', None), ('Rat', 'Rattus norvegicus')):
        (home / f'tpl-{name}').mkdir(parents=True)
        description = {'Name': f'The {name} brain', 'Authors': ['A. Author'], 'Species': species}
        (home / f'tpl-{name}/template_description.json').write_text(json.dumps(description))
    stem, image = home / f'tpl-{TEMPLATE}/tpl-{TEMPLATE}', nb.load(brain)
    shutil.copy(brain, f'{stem}_res-1_T1w.nii.gz')
    nb.save(image.slicer[::2, ::2, ::2], f'{stem}_res-2_T1w.nii.gz')
    for cohort in (1, 2):
        (folder := home / f'tpl-Aged/cohort-{cohort}').mkdir()
        shutil.copy(brain, folder / f'tpl-Aged_cohort-{cohort}_T1w.nii.gz')

    # Like many an atlas, it spills from the cortex into its neighbours.
    is_cortex = voxels(labelled / 'tissue5.nii.gz') == 2
    x, y, _ = nb.affines.apply_affine(image.affine, np.indices(image.shape).T).T
    codes = np.array(list(QUARTERS), np.int32)[2 * (x > 0) + (y > -20)]
    codes *= is_cortex | (np.roll(is_cortex, 1, 2) & (voxels(labelled / 'mask.nii.gz') > 0))
    nb.save(nb.Nifti1Image(codes, image.affine), f'{stem}_res-1_atlas-Quarters_dseg.nii.gz')
    rows = ''.join(f'{code}\t{name}\n' for code, name in QUARTERS.items())
    stem.with_name(f'{stem.name}_atlas-Quarters_dseg.tsv').write_text(f'index\tname\n{rows}')
    return home


@contextmanager
def quick_registration(home):
    """Use that home, and only the coarse levels of a registration, which take a tenth as long."""
    from bids_unet.spaces import _demons, _warp

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv('TEMPLATEFLOW_HOME', str(home))
        levels = (_demons.Level(4, 8, 1.5, detail=2),)
        patch.setattr(_demons, 'FOLDED', _demons.FOLDED._replace(levels=levels))
        patch.setattr(_warp, '_INVERSE_SPACING', (3.5, 3.5))
        yield


def moved_by_itk(image, reference, transform, labels=False):
    """Resample one file onto another's grid, as antsApplyTransforms does."""
    import SimpleITK as sitk

    moving, fixed = sitk.ReadImage(str(image), sitk.sitkFloat32), sitk.ReadImage(str(reference))
    method = sitk.sitkNearestNeighbor if labels else sitk.sitkLinear
    moved = sitk.Resample(moving, fixed, sitk.ReadTransform(str(transform)), method)
    return sitk.GetArrayFromImage(moved).T
