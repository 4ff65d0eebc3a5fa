"""Let an existing model label a template, even one of another species (Yeh's transfer training)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._align import NoBrainError, align_to_atlas
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import outline
from bids_unet.inference.steps._segmenter import Prediction
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.models._labels import Structures
from bids_unet.models._store import load_model

_POOR_FIT = 0.85
_POOR_FIT_TO_DIVIDE = 0.7


@dataclass(frozen=True)
class Opinion:
    prediction: Prediction
    structures: Structures  # the teacher's
    mask: Array

    def choose(self, where: Array, names: Sequence[str]) -> Array:
        """Pick, for each voxel of `where`, the index of the likeliest of `names`."""
        known = list(self.structures)
        asked = where[self.prediction.where]
        scores = np.zeros((len(names), asked.sum()), np.float32)
        for row, name in enumerate(names):
            if name in known:
                scores[row] = self.prediction.probabilities[known.index(name) + 1, asked]
        choice = np.zeros(where.sum(), np.intp)
        choice[self.prediction.where[where]] = scores.argmax(0)
        return choice


def ask_teacher(
    folder: Path,
    scan: Scan,
    brain: Array | None,
    brain_mm3: float | None,
    only_divides: bool = False,
) -> Opinion:
    """Have an existing model label a template.

    `brain` is where other files say that it is. The scan is scaled to suit the teacher. One
    that `only_divides` the template's own tissues need not fit it as well.
    """
    model = load_model(folder)
    if brain is not None:
        brain_mm3 = np.count_nonzero(brain) * scan.grid.voxel_volume
    scale = model.spec.mm_per_unit * np.cbrt(NOMINAL_VOLUME / brain_mm3) if brain_mm3 else 1
    remedy = (
        'Give the template a mask or labels, or choose a model of a closer species or contrast.'
    )
    try:
        _, aligned, estimate, _ = align_to_atlas(
            scan, model, GeometryOverrides('header', float(scale))
        )
    except NoBrainError as error:
        raise BidsUnetError(
            f'{scan.name}: {model.spec.name} finds no brain in it. {remedy}'
        ) from error
    if aligned.alignment.fit < (_POOR_FIT_TO_DIVIDE if only_divides else _POOR_FIT):
        raise BidsUnetError(
            f'{scan.name}: the labels that {model.spec.name} gives it fit the atlas poorly '
            f'({aligned.alignment.fit:.2f}), so they would teach a wrong model. {remedy}'
        )
    near = aligned.voxels_near(estimate)
    prediction = aligned.predict(near if brain is None else near | brain)
    structures = model.spec.structures
    return Opinion(prediction, structures, outline(prediction).mask)
