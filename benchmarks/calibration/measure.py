"""Segment synthetic scans, and keep each one's QC metrics beside its true Dice."""

import json
import zlib

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._background import darken_background
from bids_unet.image._scan import read_scan
from bids_unet.inference.qc._metrics import measure_qc_metrics
from bids_unet.inference.steps._align import align_to_atlas
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import label_voxels
from bids_unet.models._catalogue import find_model
from bids_unet.models._store import cached_model
from calibration.heads import Heads
from calibration.runs import SyntheticRun, spoil
from scoring import dice

# How many heads each model gets.
HEADS = {
    'human-t1w': 15,
    'human-t2w': 12,
    'macaque': 8,
    'marmoset': 5,
    'chimpanzee': 4,
    'rat': 11,
    'mouse': 11,
}
_RUNS_OF_A_HEAD = 5
_OTHER_MODEL = 0.08  # the share of runs that another species' model gets, scaled to suit it


def measure_model(name, folder):
    """Return the model's rows, and make those that the folder lacks."""
    rows, heads = [], None
    for number in range(HEADS[name]):
        path = folder / f'{name}-{number}.json'
        if not path.exists():
            heads = heads or Heads(name)
            rng = np.random.default_rng([zlib.crc32(name.encode()), number])
            head = heads.draw(rng)
            found = [_measure_run(head, name, rng) for _ in range(_RUNS_OF_A_HEAD)]
            path.write_text(json.dumps([row for row in found if row]))
        rows += json.loads(path.read_text())
    return rows


def _measure_run(head, name, rng):
    """Return None for a run that is refused, as that needs no verdict."""
    is_own = rng.random() >= _OTHER_MODEL
    other = rng.choice(['human-t1w', 'human-t2w', 'macaque', 'marmoset', 'rat', 'mouse'])
    model = cached_model(find_model(name if is_own else str(other)), 'cpu')
    run = SyntheticRun(head, model.spec.mm_per_unit, rng)
    spoilers = spoil(run) if is_own else [f'by {model.spec.name}']
    try:
        scan = darken_background(read_scan(run.image), lambda: None)
        found = align_to_atlas(scan, model, GeometryOverrides('header', 1.0))
    except BidsUnetError:
        return None
    labelling = label_voxels(found.predict(), model.spec.structures)
    if not labelling.mask.any():
        return None
    reference, gray = (found.aligned.scan.in_own_order(one) for one in (run.reference, run.gray))
    return {
        'species': name,
        'spoilers': spoilers,
        'mask': dice(labelling.mask, reference),
        'gm': dice(labelling.spread(labelling.five) == 2, gray),
        'metrics': measure_qc_metrics(model, found, labelling),
    }
