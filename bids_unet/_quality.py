"""The automatic verdict on a scan, and the names of the QC metrics that it rests on."""

from typing import Literal, NamedTuple

Verdict = Literal['pass', 'review', 'fail']
VERDICTS: tuple[Verdict, ...] = ('pass', 'review', 'fail')


class Assessment(NamedTuple):
    verdict: Verdict
    reasons: tuple[str, ...]
    caveats: tuple[str, ...]  # warnings that do not make the mask doubtful
    qc_metrics: dict[str, float]


class QcMetric(NamedTuple):
    title: str
    description: str


SCAN_METRICS = {
    'concern': QcMetric(
        'Concern',
        'The worst of the metrics, on a scale from 0 (typical of a good scan) through 1 (review) '
        'to 2 and above (fail).',
    ),
    'atlas_fit': QcMetric(
        'Fit to the atlas', 'Soft Dice between the tissues and the aligned atlas.'
    ),
    'locator_fit': QcMetric(
        'Fit of the first look',
        "The same for the locator's coarse tissues, which were found without the atlas.",
    ),
    'recognition': QcMetric(
        'Recognition', "The locator's mean belief that it sees an upright brain of its species."
    ),
    'mask_agreement': QcMetric(
        'Agreement of the networks', "Dice between the mask and the locator's coarse one."
    ),
    'edge_uncertainty': QcMetric(
        'Uncertainty of the mask',
        'The volume that the network expects to be on the wrong side of the outline, as a share '
        'of the mask.',
    ),
    'tissue_uncertainty': QcMetric(
        'Uncertainty of the tissues',
        "The mean, over the segmenter's coarse brain, of 1 minus the largest of the five tissue "
        'probabilities.',
    ),
    'weak_edge': QcMetric(
        'Edge without contrast',
        "The share of the mask's surface across which intensity changes by under a quarter of "
        "the brain's median.",
    ),
    'signal_loss': QcMetric(
        'Signal loss',
        "The share of the atlas's gray and white matter where the scan has under a quarter of "
        "the brain's median intensity.",
    ),
    'stretch': QcMetric('Stretch', "The aligned atlas's largest scale factor over its smallest."),
    'beyond_view': QcMetric(
        'Outside the field of view', "The share of the atlas's brain that the scan does not cover."
    ),
    'wrapped': QcMetric(
        'Wrapped round', 'That share, if the brain goes on at the opposite side of the image.'
    ),
    'finest_voxel': QcMetric(
        'Voxel size', "A voxel's shortest side, in millimetres at the size of a human brain."
    ),
}
SECTION_METRICS = {
    'section_recognition': QcMetric(
        'Recognition of the section', "The network's belief that it sees a section of its species."
    ),
    'view_agreement': QcMetric(
        'Agreement of the views',
        'The share of the labelled pixels that keep their label when the section is turned or '
        'mirrored.',
    ),
}
ALL_METRICS = SCAN_METRICS | SECTION_METRICS
