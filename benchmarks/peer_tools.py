"""Run one peer on one scan, and name its results as ours are. The benchmarks start this.

python peer_tools.py deepbet SCAN STEM
python peer_tools.py ants SCAN STEM MASK
python peer_tools.py syn SCAN STEM MASK TEMPLATE_IMAGE TEMPLATE_MASK
python peer_tools.py rbm SCAN STEM [SCAN STEM]...
"""

import shutil
import sys
from pathlib import Path


def deepbet(scan, stem):
    from deepbet import run_bet

    run_bet([scan], mask_paths=[f'{stem}_desc-brain_mask.nii.gz'], no_gpu=True)


def ants(scan, stem, mask_path):
    import ants
    import numpy as np

    image = ants.image_read(scan)
    mask = image.new_image_like(ants.image_read(mask_path).numpy())
    # A few bright vessels would otherwise take one of the three classes.
    values = image.numpy()
    image = image.new_image_like(values.clip(0, np.percentile(values[mask.numpy() > 0], 99.5)))
    corrected = ants.n4_bias_field_correction(image, mask)
    found = ants.atropos(corrected, mask, i='Kmeans[3]', m='[0.2,1x1x1]', c='[5,0]')
    # From darkest to brightest: CSF, GM and WM.
    codes = np.array([0, 3, 1, 2], np.uint8)[found['segmentation'].numpy().astype(int)]
    ants.image_write(image.new_image_like(codes), f'{stem}_dseg.nii.gz')
    shutil.copyfile(mask_path, f'{stem}_desc-brain_mask.nii.gz')


def syn(scan, stem, mask_path, template, template_mask):
    import ants

    image = ants.image_read(scan)
    brain = image.new_image_like(image.numpy() * (ants.image_read(mask_path).numpy() > 0))
    fixed = ants.image_read(template) * ants.image_read(template_mask)
    ants.registration(fixed, brain, 'antsRegistrationSyNQuick[s]', outprefix=stem, random_seed=1)


def rbm(*paths):
    from rbm.scripts.rbm import main

    for scan, stem in zip(paths[::2], paths[1::2], strict=True):
        sys.argv = ['rbm', scan, f'{stem}_desc-brain_mask.nii.gz']
        main()


tool, *paths = sys.argv[1:]
Path(paths[1]).parent.mkdir(parents=True, exist_ok=True)
{'deepbet': deepbet, 'ants': ants, 'syn': syn, 'rbm': rbm}[tool](*paths)
