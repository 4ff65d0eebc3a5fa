"""Decide from the image itself whether it can be given tissues."""

from collections.abc import Mapping
from typing import NamedTuple

from bids_unet._quality import FAIL, REVIEW, Finding
from bids_unet.inference.qc._findings import another_contrast
from bids_unet.inference.qc._infants import assess_infancy
from bids_unet.inference.steps._contrast import tissue_levels
from bids_unet.inference.steps._segmenter import AlignedScan
from bids_unet.models._select import ModelSelection
from bids_unet.models._store import Model

# Tissues are withheld below both a contrast and an expected Dice. At a contrast of 2 the histograms
# of gray and white matter merge, and at 1 they differ by less than their own spread.
_TOO_POOR = ((2.0, 0.6), (1.0, 0.7))
_ANATOMICAL = ('T1w', 'T2w', 'FLAIR', 'UNIT1')


class ImageKind(NamedTuple):
    why_no_tissues: str = ''
    is_infant: bool = False
    is_ct: bool = False
    is_unexpected: bool = False  # the scan was said to be one that has tissues


UNTRAINED_ON_CT = 'The scan is a CT, on which no model was trained.'
_CT = ImageKind('The image is a CT, so it gets a mask alone.', is_ct=True)


def judge_kind(
    model: Model, aligned: AlignedScan, contrast: str, age: float | None, is_ct: bool
) -> tuple[ImageKind, list[Finding]]:
    """Say what the image is, and where that is at odds with what it was taken for."""
    if is_ct:
        return _CT, []
    if contrast == 'CT':
        text = (
            f'{UNTRAINED_ON_CT} Its intensities do not tell bone from brain, as Hounsfield units '
            'do. Convert it again, with its whole head and without a window.'
        )
        return _CT, [Finding(FAIL, text)]
    levels, atlas = tissue_levels(model, aligned), model.atlas
    whole_ml = (1 - atlas.probabilities[0]).sum() * atlas.grid.voxel_volume / 1000
    whole_ml *= aligned.alignment.scale**3
    infancy = assess_infancy(model.spec, whole_ml, levels, contrast, age)
    if infancy.reason:
        return ImageKind(infancy.reason, is_infant=True), []
    doubts = [Finding(REVIEW, infancy.doubt, 'tissues')] if infancy.doubt else []
    return ImageKind(), doubts + another_contrast(levels, contrast)


def lacks_tissue_contrast(qc_metrics: Mapping[str, float]) -> bool:
    """Tell whether the tissues are only a guess.

    In a smooth brain the atlas alone places them well, so they are kept there.
    """
    contrast, expected = qc_metrics['tissue_contrast'], qc_metrics['expected_gm_dice']
    return any(contrast < least and expected < dice for least, dice in _TOO_POOR)


def without_contrast(choice: ModelSelection) -> ImageKind:
    text = 'The image shows no contrast between gray and white matter, so it gets a mask alone.'
    if choice.assumptions or choice.contrast not in _ANATOMICAL:
        return ImageKind(text)
    remedy = f'Check that it is a {choice.contrast} scan, and for noise and motion.'
    return ImageKind(f'{text} {remedy}', is_unexpected=True)
