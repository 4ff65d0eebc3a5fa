"""Run a network on a section, and bring its maps into the section's frame."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_unet.image._geometry import Array
from bids_unet.models._section_store import SectionModel
from bids_unet.sections._instances import as_colour, best_instances
from bids_unet.sections._tissue import Tissue
from bids_unet.sections._window import lattice, look_up, network_input

_TURNS = np.radians(np.arange(0, 360, 30))
_AS_GIVEN = 0.05  # added to the belief that the section is upright as it is


class _View(NamedTuple):
    angle: float
    zoom: float = 1.0
    mirrored: bool = False


_VIEWS = [
    _View(np.radians(degrees), zoom, mirrored)
    for degrees, zoom in ((-12, 0.94), (0, 1.0), (12, 0.94))
    for mirrored in (False, True)
]


class SectionPrediction(NamedTuple):
    views: Array  # (view, class, row, column), across the frame
    angle: float = 0.0  # by which the section is turned clockwise, in radians
    recognition: float | None = None
    detections: dict[int, float] | None = None  # the score of each class's, for a Mask R-CNN


@torch.no_grad()
def predict(tissue: Tissue, model: SectionModel) -> SectionPrediction:
    spec = model.spec
    size = spec.network.window

    def windows(views: list[_View]) -> Tensor:
        points = np.concatenate([tissue.frame.points(size, *view) for view in views])
        signals = tissue.window(points, 2 * tissue.frame.radius / size).reshape(-1, size, size)
        return torch.from_numpy(np.stack(list(map(network_input, signals)))).to(model.device)

    if spec.network.finds_instances:
        (found,) = model.network(list(as_colour(windows([_View(0)]))))
        best, scores = best_instances(found, len(spec.classes), spec.network.lowest_score)
        return SectionPrediction(best[None], detections=scores)

    beliefs = model.network(windows([_View(turn) for turn in _TURNS]))[1].sigmoid().cpu().numpy()
    angle = _upright_angle(beliefs)
    views = [view._replace(angle=view.angle + angle) for view in _VIEWS]
    logits, upright = model.network(windows(views))
    maps = []
    for view, probabilities in zip(views, logits.softmax(1).cpu().numpy(), strict=True):
        to_view = np.linalg.inv(tissue.frame.linear(*view) / tissue.frame.radius)
        maps.append(look_up(probabilities, lattice(size) @ to_view.T))
        maps[-1][0] = 1 - maps[-1][1:].sum(0)
    return SectionPrediction(np.stack(maps), angle, float(upright.sigmoid().mean()))


def _upright_angle(beliefs: Array) -> float:
    """Find the middle of the arc of turns that the network takes for upright."""
    arcs = beliefs + (np.roll(beliefs, 1) + np.roll(beliefs, -1)) / 2
    best = _TURNS[(arcs + _AS_GIVEN * np.cos(_TURNS)).argmax()]
    is_near = np.cos(_TURNS - best) > 0.4
    return float(np.angle((beliefs * is_near * np.exp(1j * _TURNS)).sum()))
