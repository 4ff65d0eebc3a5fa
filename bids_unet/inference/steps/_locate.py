"""Find the brain, its size and which way up it is, at a coarse resolution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import ROTATIONS, Array, Grid
from bids_unet.image._intensity import foreground_level
from bids_unet.image._registration import Alignment
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._header import GeometryOverrides, is_mere_tilt, plausible_scales
from bids_unet.inference.steps._predict import predict
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.models._store import Model
from bids_unet.utils._threads import map_in_threads

SMALLEST_BRAIN = 0.05  # of the smallest expected volume
SURE = 0.85
# The confidence that overrules a header. In real scans, wrong poses reach nearly 0.8.
_LEAD_OVER_HEADER = 0.1
_STRONG = 0.8
_WEAKEST, _LEAD_OF_WEAK = 0.6, 0.2  # a pose that is not strong must lead all others by so much
_FINALISTS = 3
_FINALIST_SHARE = 0.25  # of the best orientation score
# At first look, whole and undistorted adult brains score over 0.5, and fit by 0.88 or more.
_WHOLE_SCORE, _WHOLE_FIT = 0.3, 0.85
_SCORED_SHARE = 0.95  # of each side of the view, since the network's grid is rounded up anyway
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
    """Find the brain in the header's orientation, or in another that is plainly better."""
    finders = [
        _Finder(one, model) for one in plausible_scales(scan, model.spec.mm_per_unit, overrides)
    ]
    found = list(filter(None, (finder.refine(ROTATIONS[0]) for finder in finders)))
    if overrides.orientation != 'auto' or any(one.confidence > SURE for one in found):
        return _most_confident(found)
    scores = [
        (score, finder, turn)
        for finder in finders
        for score, turn in zip(finder.score_orientations(), ROTATIONS, strict=True)
    ]
    scores.sort(key=lambda score: -score[0])
    least = max(_FINALIST_SHARE * scores[0][0], SMALLEST_BRAIN)
    for amount, finder, turn in scores[:_FINALISTS]:
        is_settled = any(one.scan is finder.scan and one.confidence > SURE for one in found)
        if amount >= least and turn is not ROTATIONS[0] and not is_settled:
            found += filter(None, [finder.refine(turn)])
    return choose_pose(found)


def locate_whole_brain(
    scan: Scan, model: Model, overrides: GeometryOverrides
) -> Localisation | None:
    """Do as `locate`, but give up early on all that is not plainly a brain of the model's size."""
    found: list[Localisation] = []
    others = [ROTATIONS[1:]] if overrides.orientation == 'auto' else []
    for scaled in plausible_scales(scan, model.spec.mm_per_unit, overrides):
        finder = _Finder(scaled, model)
        for turns in (ROTATIONS[:1], *others):
            scores = finder.score_orientations(turns)
            if max(scores) > _WHOLE_SCORE:
                found += filter(None, [finder.refine(turns[np.argmax(scores)], _WHOLE_FIT)])
            if any(one.confidence > SURE for one in found):
                break
    return choose_pose(found)


def choose_pose(found: Sequence[Localisation]) -> Localisation | None:
    """Return the best pose that agrees with the header, unless another is plainly better.

    Where there are only weak guesses against the header, no brain counts as found.
    """
    as_stated = _most_confident(one for one in found if is_mere_tilt(one.alignment.rotation))
    best = _most_confident(found)
    if best is None or best is as_stated:
        return best
    if as_stated and (
        best.confidence < as_stated.confidence + _LEAD_OVER_HEADER
        or best.alignment.fit < as_stated.alignment.fit
    ):
        return as_stated
    back = best.alignment.rotation.T
    rivals = [one.confidence for one in found if not is_mere_tilt(back @ one.alignment.rotation)]
    stands_out = best.confidence > max(_WEAKEST, max(rivals, default=0) + _LEAD_OF_WEAK)
    return best if best.confidence > _STRONG or stands_out else as_stated


def _most_confident(found: Iterable[Localisation]) -> Localisation | None:
    return max(found, key=lambda one: one.confidence, default=None)


def _turned(volume: Array, turn: Array) -> Array:
    """Return the volume with its axes along the columns of `turn`."""
    moved = volume.transpose(np.abs(turn).argmax(0))
    return np.flip(moved, tuple(np.flatnonzero(turn.sum(0) < 0))).copy()


class _Finder:
    def __init__(self, scan: Scan, model: Model) -> None:
        self.scan, self.model, self.network = scan, model, model.networks['locator']
        self.spacing = model.spec.networks['locator'].spacing
        self.spacing_mm = self.spacing * model.spec.mm_per_unit
        self.shrunk = geometry.shrink(scan.voxels, scan.grid, self.spacing_mm)

    def score_orientations(self, turns: Sequence[Array] = ROTATIONS) -> list[float]:
        """Measure the upright brain that is seen after each quarter turn, in typical brains."""
        # Every turn of the view has the same points, so one resampling serves them all.
        view = self._whole_view(ROTATIONS[0], _SCORED_SHARE)
        whole = geometry.resample(*self.shrunk, view)
        whole /= foreground_level(whole)
        halved, covered = geometry.block_mean(whole, 2), self.scan.covers(view.coarsened(2))

        def score(turn: Array) -> float:
            image, means, seen = (_turned(one, turn) for one in (whole, halved, covered))
            places = 2 * np.argwhere(seen[::2, ::2, ::2])
            intensities = means[tuple(places.T)]
            _, upright = predict(self.network, image, None, 2 * places + 0.5, intensities)
            return float(upright.sum() * (4 * self.spacing) ** 3 / NOMINAL_VOLUME)

        return map_in_threads(score, turns)

    def refine(self, turn: Array, least_fit: float = 0) -> Localisation | None:
        """Align the atlas from that pose, then look again with the brain upright and to scale."""
        estimate, _ = self._estimate(self._whole_view(turn), stride=2)
        if self._is_empty(estimate):
            return None
        alignment = estimate.align(self.model, turn=turn)
        if alignment.fit < least_fit:
            return None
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

    def _whole_view(self, turn: Array, share: float = 1) -> Grid:
        bounds = self.scan.grid.moved(geometry.make_affine(share * turn.T)).bounds()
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
