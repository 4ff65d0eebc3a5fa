"""The bias field of any image whose tissues are already known."""

from collections.abc import Mapping

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array, shrink
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._bias import fit_bias
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.models._labels import Structure

_STEPS_ACROSS = 50  # the brain


def bias_field_of(scan: Scan, maps: Mapping[str, Array]) -> Array:
    """Fit a bias field in the GM and WM `maps` of the scan's voxels. Its median there is 1."""
    names = sorted(('GM', 'WM'), key=lambda name: -maps[name].sum())
    tissue = maps['GM'] + maps['WM']
    spacing = (tissue.sum() * scan.grid.voxel_volume) ** (1 / 3) / _STEPS_ACROSS
    image, grid = shrink(scan.voxels, scan.grid, spacing)
    classes = (1 - tissue, *(maps[name] for name in names))
    probabilities = np.stack([shrink(one, scan.grid, spacing)[0] for one in classes])
    structures = {
        name: Structure.model_validate({'tissue': name, 'uniform': True}) for name in names
    }
    bias = fit_bias(Estimate(probabilities, image, grid, np.ones(grid.shape, bool)), structures)
    if not bias:
        raise BidsUnetError(f'{scan.name}: has no signal in the brain. Give a magnitude image.')
    return bias.coil_gain(scan.grid, tissue > 0.5)
