"""Find the brain, its size and which way up it is, at a coarse resolution."""

from dataclasses import dataclass

import numpy as np

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import ROTATIONS, Array, Grid
from bids_unet.image._intensity import foreground_level
from bids_unet.image._registration import Alignment
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._header import GeometryOverrides, plausible_scales
from bids_unet.inference.steps._predict import predict
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.models._store import Model

SMALLEST_BRAIN = 0.05  # of the smallest expected volume
SURE = 0.85
_FINALISTS = 3
_FINALIST_SHARE = 0.25  # of the best orientation score
_MARGIN = 16.0  # round the atlas, in its units


@dataclass(frozen=True)
class Localisation:
    scan: Scan  # at the scale that was tried
    estimate: Estimate
    alignment: Alignment
    uprightness: float  # the locator's mean belief, over the brain, that it sees one upright

    @property
    def confidence(self) -> float:
        return self.uprightness * self.alignment.fit


def locate(scan: Scan, model: Model, overrides: GeometryOverrides) -> Localisation | None:
    """Try the header's orientation; unless that is plainly right, try all 24."""
    finders = [
        _Finder(one, model) for one in plausible_scales(scan, model.spec.mm_per_unit, overrides)
    ]
    localisations = [finder.refine(ROTATIONS[0]) for finder in finders]
    is_sure = any(localisation and localisation.confidence > SURE for localisation in localisations)
    if overrides.orientation == 'auto' and finders and not is_sure:
        scores = [
            (finder.score_orientation(turn), finder, turn)
            for finder in finders
            for turn in ROTATIONS
        ]
        scores.sort(key=lambda score: -score[0])
        for amount, finder, turn in scores[:_FINALISTS]:
            if amount >= _FINALIST_SHARE * scores[0][0] and turn is not ROTATIONS[0]:
                localisations.append(finder.refine(turn))
    return max(
        filter(None, localisations), key=lambda localisation: localisation.confidence, default=None
    )


class _Finder:
    def __init__(self, scan: Scan, model: Model) -> None:
        self.scan, self.model, self.network = scan, model, model.networks['locator']
        self.spacing = model.spec.networks['locator'].spacing
        self.spacing_mm = self.spacing * model.spec.mm_per_unit
        self.shrunk = geometry.shrink(scan.voxels, scan.grid, self.spacing_mm)

    def score_orientation(self, turn: Array) -> float:
        """How much upright brain there is if the head is so turned, over a typical one."""
        grid = self._whole_view(turn)
        _, _, upright = self._predict(grid, stride=2)
        upright = upright * self.scan.covers(grid.coarsened(2))
        return float(upright.sum() * (2 * self.spacing) ** 3 / NOMINAL_VOLUME)

    def refine(self, turn: Array) -> Localisation | None:
        """Align the atlas from that pose, then look again with the brain upright and to scale."""
        estimate, _ = self._estimate(self._whole_view(turn), stride=2)
        if self._is_empty(estimate):
            return None
        alignment = estimate.align(self.model, turn=turn)
        low, high = self.model.atlas.grid.bounds()
        grid = Grid.around(low - _MARGIN, high + _MARGIN, self.spacing, self.network.size_multiple)
        pose = geometry.make_affine(
            alignment.scale * alignment.rotation, alignment.from_atlas[:3, 3]
        )
        estimate, upright = self._estimate(grid.moved(pose), stride=1)
        if self._is_empty(estimate):
            return None
        uprightness = float(upright[estimate.probabilities[0] < 0.5].mean())
        return Localisation(self.scan, estimate, estimate.align(self.model, alignment), uprightness)

    def _is_empty(self, estimate: Estimate) -> bool:
        return estimate.brain_ml < SMALLEST_BRAIN * self.model.spec.brain_volume_ml[0]

    def _whole_view(self, turn: Array) -> Grid:
        bounds = self.scan.grid.moved(geometry.make_affine(turn.T)).bounds()
        grid = Grid.around(*bounds, self.spacing_mm, self.network.size_multiple)
        return grid.moved(geometry.make_affine(turn))

    def _estimate(self, grid: Grid, stride: int) -> tuple[Estimate, Array]:
        image, probabilities, upright = self._predict(grid, stride)
        return Estimate.within(self.scan, probabilities, image, grid.coarsened(stride)), upright

    def _predict(self, grid: Grid, stride: int) -> tuple[Array, Array, Array]:
        image = geometry.resample(*self.shrunk, grid)
        level = foreground_level(image)
        voxels = Grid(grid.shape, np.eye(4)).coarsened(stride).points()
        shape, voxels = voxels.shape[:3], voxels.reshape(-1, 3)
        intensities = geometry.block_mean(image, stride)
        probabilities, upright = predict(
            self.network, image / level, None, voxels, intensities.ravel() / level
        )
        return intensities, probabilities.reshape(-1, *shape), upright.reshape(shape)
