"""Register one scan to a template with one tool, and write what that cost to FOLDER/costs.json.

registration.py starts this. Each tool leaves CerebrA, on the scan's grid, in FOLDER/parcels.nii.gz.

python registration_tools.py bids-unet FOLDER SCAN TEMPLATE
python registration_tools.py apply FOLDER SCAN ATLAS TRANSFORM
python registration_tools.py quick FOLDER SCAN TEMPLATE_IMAGE TEMPLATE_MASK ATLAS
python registration_tools.py smriprep FOLDER SCAN TEMPLATE_IMAGE TEMPLATE_MASK ATLAS ARGUMENT...
"""

import json
import os
import resource
import sys
import time
from contextlib import contextmanager
from pathlib import Path

COSTS = {}


@contextmanager
def timed(name):
    start = time.process_time()
    yield
    COSTS[name] = time.process_time() - start


def bids_unet(scan, template):
    from bids_unet import register, segment
    from bids_unet.utils._memory import tune_memory

    tune_memory()  # as the command line does
    with timed('segmentation'):
        result = segment(scan)
    with timed('seconds'):
        registration = register(result, template)
        registration.save_transforms('forward.h5', 'inverse.h5')
    with timed('parcels'):
        registration.parcels('CerebrA').image.to_filename('parcels.nii.gz')


def apply(scan, atlas, transform):
    import ants

    with timed('seconds'):
        _bring_back(atlas, ants.image_read(scan), [transform], [False])


def quick(scan, template, mask, atlas):
    import ants

    moving, fixed = ants.image_read(scan), ants.image_read(template) * ants.image_read(mask)
    with timed('seconds'):
        found = ants.registration(
            fixed, moving, 'antsRegistrationSyNQuick[s]', outprefix='ants_', random_seed=1
        )
    _bring_back(atlas, moving, found['invtransforms'], [True, False])


def smriprep(scan, template, mask, atlas, *arguments):
    """The steps of sMRIPrep's `init_register_template_wf`, for a scan that is already stripped."""
    import ants
    from ants.internal import get_lib_fn

    moving, fixed = ants.image_read(scan), ants.image_read(template) * ants.image_read(mask)
    # The empty part of the template's grid would double the time, so this flatters ANTs.
    fixed = ants.crop_image(fixed, ants.iMath(ants.image_read(mask), 'MD', 5))
    with timed('seconds'):
        truncated = ants.iMath(moving, 'TruncateIntensity', 0.01, 0.999, 256)
        truncated = truncated * moving.new_image_like((moving.numpy() > 0).astype('float32'))
        ants.image_write(truncated, 'moving.nii.gz')
        ants.image_write(fixed, 'fixed.nii.gz')
        ants.affine_initializer(fixed, truncated, search_factor=15, txfn='start.mat')
        if get_lib_fn('antsRegistration')(list(arguments)):
            sys.exit('antsRegistration failed.')
    _bring_back(atlas, moving, ['ants_t1_to_mniInverseComposite.h5'], [False])


def _bring_back(atlas, scan, transforms, inverted):
    import ants

    labels = ants.apply_transforms(
        scan, ants.image_read(atlas), transforms, 'genericLabel', whichtoinvert=inverted
    )
    ants.image_write(labels, 'parcels.nii.gz')


tool, folder, *paths = sys.argv[1:]
os.chdir(folder)
{'bids-unet': bids_unet, 'apply': apply, 'quick': quick, 'smriprep': smriprep}[tool](*paths)
COSTS['peak_gb'] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
Path('costs.json').write_text(json.dumps(COSTS))
