"""The automatic verdict on a scan, and the names of the figures that it rests on."""

from typing import Literal, NamedTuple

Verdict = Literal['pass', 'review', 'fail']
VERDICTS: tuple[Verdict, ...] = ('pass', 'review', 'fail')


class Assessment(NamedTuple):
    verdict: Verdict
    reasons: tuple[str, ...]
    caveats: tuple[str, ...]  # warnings that do not make the mask doubtful
    figures: dict[str, float]


class QualityFigure(NamedTuple):
    title: str
    description: str


QUALITY_FIGURES = {
    'concern': QualityFigure(
        'Concern',
        'The worst of the signs, on a scale from 0 (typical of a good scan) through 1 (review) '
        'to 2 and above (fail).',
    ),
    'atlas_fit': QualityFigure(
        'Fit to the atlas', 'Soft Dice between the tissues and the aligned atlas.'
    ),
    'locator_fit': QualityFigure(
        'Fit of the first look',
        "The same for the locator's coarse tissues, which were found without the atlas.",
    ),
    'recognition': QualityFigure(
        'Recognition', "The locator's mean belief that it sees an upright brain of its species."
    ),
    'mask_agreement': QualityFigure(
        'Agreement of the networks', "Dice between the mask and the locator's coarse one."
    ),
    'edge_uncertainty': QualityFigure(
        'Uncertainty of the mask',
        'The volume that the network expects to be on the wrong side of the outline, as a share '
        'of the mask.',
    ),
    'tissue_uncertainty': QualityFigure(
        'Uncertainty of the tissues',
        "The mean, over the segmenter's coarse brain, of 1 minus the largest of the five tissue "
        'probabilities.',
    ),
    'weak_edge': QualityFigure(
        'Edge without contrast',
        "The share of the mask's surface across which intensity changes by under a quarter of "
        "the brain's median.",
    ),
    'signal_loss': QualityFigure(
        'Signal loss',
        "The share of the atlas's gray and white matter where the scan has under a quarter of "
        "the brain's median intensity.",
    ),
    'stretch': QualityFigure(
        'Stretch', "The aligned atlas's largest scale factor over its smallest."
    ),
    'beyond_view': QualityFigure(
        'Outside the field of view', "The share of the atlas's brain that the scan does not cover."
    ),
    'wrapped': QualityFigure(
        'Wrapped round', 'That share, if the brain goes on at the opposite side of the image.'
    ),
    'finest_voxel': QualityFigure(
        'Voxel size', "A voxel's shortest side, in millimetres at the size of a human brain."
    ),
}
SECTION_FIGURES = {
    'section_recognition': QualityFigure(
        'Recognition of the section', "The network's belief that it sees a section of its species."
    ),
    'view_agreement': QualityFigure(
        'Agreement of the views',
        'The share of the labelled pixels that keep their label when the section is turned or '
        'mirrored.',
    ),
}
ALL_FIGURES = QUALITY_FIGURES | SECTION_FIGURES
