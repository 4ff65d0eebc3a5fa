"""Measure a scan's tissue contrast, and suit the segmenter to it."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch

from bids_unet.image._geometry import block_mean
from bids_unet.inference.steps._segmenter import AlignedScan
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._labels import FIVE_TISSUES
from bids_unet.models._select import find_low_contrast_model
from bids_unet.models._store import Model, cached_model
from bids_unet.networks._point_unet import PointUNet


class Blend(NamedTuple):
    network: PointUNet
    model: Model  # for low contrast
    share: float  # of its weights


def tissue_levels(model: Model, aligned: AlignedScan) -> dict[str, float]:
    """Measure the median intensity of each tissue of the atlas.

    The network's own tissues would follow the image, whatever its contrast.
    """
    maps = tissue_maps(aligned.prior[:-1], model.spec.structures)
    image = block_mean(aligned.image, 2)
    return {
        label.abbreviation: float(np.median(values))
        for label, prior in zip(FIVE_TISSUES, maps, strict=True)
        if (values := image[(prior > 0.75 * prior.max()) & (image > 0)]).size
    }


def blend_for_contrast(model: Model, aligned: AlignedScan) -> Blend | None:
    """Move the segmenter's weights towards those for low contrast, as far as the scan needs.

    One network was trained from the other, so all between them work too, and volumes do not jump
    as they would at a switch.
    """
    if not (found := find_low_contrast_model(model.spec.name, model.checksum)):
        return None
    (folder, (low, high)), levels = found, tissue_levels(model, aligned)
    ratio = levels.get('GM', 0) / levels.get('WM', np.inf)
    if not (share := round(float(np.clip((ratio - low) / (high - low), 0, 1)), 2)):
        return None
    other = cached_model(folder, str(model.device))
    network = deepcopy(other.networks['segmenter'])
    with torch.no_grad():
        pairs = zip(network.parameters(), model.networks['segmenter'].parameters(), strict=True)
        for weights, usual in pairs:
            weights.lerp_(usual, 1 - share)
    return Blend(network, other, share)
