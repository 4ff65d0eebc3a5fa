"""Between class maps and the instances of a Mask R-CNN, of which each region is one."""

import numpy as np
import torch
from torch import Tensor

from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import UNSCORED

_FEWEST_PIXELS = 12


def as_colour(windows: Tensor) -> Tensor:
    """Give the windows the three channels that a ResNet takes."""
    return torch.cat([windows, windows[:, :1]], 1)


def instances_of(classes: Array, device: torch.device) -> dict[str, Tensor]:
    areas = np.bincount(classes.ravel())[:UNSCORED]
    labels = np.flatnonzero(areas[1:] >= _FEWEST_PIXELS) + 1
    masks = classes == labels[:, None, None]
    boxes = [(x.min(), y.min(), x.max() + 1, y.max() + 1) for y, x in map(np.nonzero, masks)]
    target = {
        'boxes': np.array(boxes, np.float32).reshape(-1, 4),
        'labels': labels,
        'masks': masks.astype(np.uint8),
    }
    return {name: torch.from_numpy(values).to(device) for name, values in target.items()}


def best_instances(
    found: dict[str, Tensor], classes: int, lowest_score: float
) -> tuple[Array, dict[int, float]]:
    """Return maps (class, row, column) of each class's best detection, and their scores."""
    masks = found['masks'][:, 0].cpu().numpy()
    maps, scores = np.zeros((classes, *masks.shape[1:]), np.float32), dict[int, float]()
    maps[0] = 0.5
    for index in found['scores'].argsort(descending=True).tolist():
        label, score = int(found['labels'][index]), float(found['scores'][index])
        if score >= lowest_score and label not in scores:
            maps[label], scores[label] = masks[index], score
    return maps, scores
