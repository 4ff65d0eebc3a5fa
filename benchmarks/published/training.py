"""The models that the tables compare, trained into a cache folder when first asked for."""

import json
import os
import resource
import subprocess
import sys
import time

from bids_unet.models._catalogue import SPEC_FILE, read_spec
from common import DATA

_MNI = ('--template', 'MNI152NLin2009cSym', '--label-with', 'human-t1w')
_IXI = ('--dataset', DATA / 'bids/human-train')
_MACAQUE = ('--template', 'NMT2Sym', '--arch', 'triplanar', '--steps', 200)
_T2W = ('--dataset', DATA / 'bids/human-clinical', '--contrast', 'T2w', '--steps', 200)
METHODS = {'unet3d': _MNI} | dict.fromkeys(
    ('triplanar', 'bayesian', 'tabs', 'resunet', 'unet-se'), _IXI
)

_GROUPS = {
    'camera': ['scaling', 'perspective', 'lens_distortion'],
    'reduction': ['subsampling', 'noise'],
    'cropping': ['cropping'],
    'lighting': ['ambient_light', 'diffuse_light', 'specular_light'],
    'textures': ['stamping', 'perlin_texture'],
}
_ALL = [step for steps in _GROUPS.values() for step in steps]
# What each panel of Yeh's Figure 3 adds to rigid motion.
PANELS = {
    'none': [],
    **_GROUPS,
    'all-but-cropping': [s for s in _ALL if s != 'cropping'],
    'all': _ALL,
}
_FIGURE_3 = """\
extends = ["human-t1w", "unet3d-paper"]
name = "figure-3"
init = "human-t1w"
label_maps = []
locator.steps = 0
segmenter.steps = 0

[[templates]]
template = "MNI152NLin2009cSym"
image = { resolution = 1, suffix = "T1w" }
labelled_by = "human-t1w"

[method]
steps = 220
checks = 4
batch = 2
decay = true
rounds = [{ learning_rate = 0.008 }]
network = { spacing = 6.0, window = [32, 32, 32], intensities = "reference" }
augmentation.cropping = { probability = 0.5 }
"""


def trained(cache, name):
    """Return the model's folder, after training it or finishing a training that was stopped."""
    folder = cache / name
    if (folder / SPEC_FILE).exists():
        return folder
    command = [sys.executable, '-m', 'bids_unet', 'train', '-o', folder, *_options(cache, name)]
    environment = {'TEMPLATEFLOW_HOME': str(DATA / 'templateflow')} | dict(os.environ)
    started, used = time.monotonic(), _child_seconds()
    subprocess.run(list(map(str, command)), env=environment, stdout=sys.stderr, check=True)
    share = (_child_seconds() - used) / (time.monotonic() - started)
    (folder / 'cpu_share.json').write_text(json.dumps(share))
    return folder


def cpu_minutes(folder):
    """Return the minutes of the training steps, less those in which other work had the core."""
    share = folder / 'cpu_share.json'
    minutes = read_spec(folder).method.training.minutes
    return minutes * (json.loads(share.read_text()) if share.exists() else 1)


def _options(cache, name):
    if name in METHODS:
        return (*METHODS[name], '--arch', name)
    if name == 'macaque-scratch':
        return _MACAQUE
    if name == 'macaque-transfer':
        return (*_MACAQUE, '--init', trained(cache, 'triplanar'))
    if name == 'bayesian-t2w':
        return (*_T2W, '--arch', 'bayesian')
    recipe = cache / 'figure-3.toml'
    recipe.write_text(_FIGURE_3)
    unused = [step for step in _ALL if step not in PANELS[name.removeprefix('figure-3-')]]
    return ('--recipe', recipe, *(['--disable', *unused] if unused else []))


def _child_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
