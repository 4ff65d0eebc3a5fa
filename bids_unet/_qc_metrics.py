"""The table of QC metrics: their titles, and the limits of those that decide a verdict."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bids_unet._quality import Finding, Limits


class QcMetric(NamedTuple):
    title: str
    description: str
    limits: Limits | None = None
    is_screened: bool = True  # the group level plots it, and looks for outliers in it


CHECK_SECTION = 'Check that the image shows one whole section of that species, on a bare slide.'
_OF_MASK = {
    'concern': QcMetric(
        'Concern',
        'The worst of the checks, on a scale from 0 (typical of a good scan) through 1 (review) '
        'to 2 and above (fail).',
    ),
    'expected_mask_dice': QcMetric(
        'Expected Dice of the mask',
        'An estimate of its overlap with a right mask, from the other metrics. A mask that the '
        'user supplied has none.',
        Limits(0.975, 0.93, 0.8, 'The mask is expected to have a Dice of only {:.2f} (under {})'),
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
    'atlas_overlap': QcMetric(
        'Overlap with the atlas',
        "Dice between the mask and the aligned atlas's brain.",
        is_screened=False,
    ),
    'mask_agreement': QcMetric(
        'Agreement of the networks', "Dice between the mask and the locator's coarse one."
    ),
    'pass_agreement': QcMetric(
        'Agreement of the passes',
        "Dice between the mask and the segmenter's first one, before the atlas was aligned again.",
        is_screened=False,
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
        "the brain's median intensity. Thin dark layers do not count.",
        Limits(
            0.0,
            0.02,
            0.15,
            'The scan has almost no signal in {:.0%} of where brain is expected (over {:.0%}), so '
            'tissue is missing. Check for a void, a lesion or blank slices.',
            'tissues',
        ),
    ),
    'stretch': QcMetric('Stretch', "The aligned atlas's largest scale factor over its smallest."),
    'wrapped': QcMetric(
        'Wrapped round',
        "The share of the atlas's brain that is cut off, and goes on at the opposite side of the "
        'image.',
        Limits(
            0.0,
            0.05,
            0.15,
            'About {:.0%} of the brain (over {:.0%}) is wrapped round to the other side of the '
            'image, and is not in the mask. Shift the image so that the brain is whole.',
        ),
    ),
    'beyond_view': QcMetric(
        'Outside the field of view', "The share of the atlas's brain that the scan does not cover."
    ),
    'finest_voxel': QcMetric(
        'Voxel size', "A voxel's shortest side, in millimetres at the size of a human brain."
    ),
}
TISSUE_METRICS = {
    'expected_gm_dice': QcMetric(
        'Expected Dice of the gray matter',
        "An estimate of its overlap with the cerebrum's true gray matter, from the other metrics.",
        Limits(
            0.9,
            0.76,
            0.6,
            'The gray matter is expected to have a Dice of only {:.2f} (under {})',
            'tissues',
        ),
    ),
    'gm_uncertainty': QcMetric(
        'Uncertainty of the gray matter',
        '1 minus the Dice between the gray matter and its own probability map.',
        is_screened=False,
    ),
    'gm_agreement': QcMetric(
        'Gray matter of the passes',
        "Dice between the gray matter of the segmenter's two passes.",
        is_screened=False,
    ),
    'gm_locator_agreement': QcMetric(
        'Gray matter of the networks',
        "Dice between the gray matter and the locator's coarse one.",
        is_screened=False,
    ),
    'gm_atlas_overlap': QcMetric(
        'Gray matter of the atlas',
        "Dice between the gray matter and the aligned atlas's.",
        is_screened=False,
    ),
    'gm_excess': QcMetric(
        'Unusual amount of gray matter',
        "The absolute logarithm of its volume over that of the aligned atlas's.",
        is_screened=False,
    ),
    'tissue_contrast': QcMetric(
        'Tissue contrast',
        'The difference between the intensities of gray and white matter, over their spread.',
        is_screened=False,
    ),
}
SCAN_METRICS = _OF_MASK | TISSUE_METRICS
SECTION_METRICS = {
    'section_recognition': QcMetric(
        'Recognition of the section',
        "The network's belief that it sees a section of its species.",
        Limits(
            1.0,
            0.8,
            0.3,
            f'It hardly looks like a brain section ({{:.2f}}, under {{}}). {CHECK_SECTION}',
        ),
    ),
    'view_agreement': QcMetric(
        'Agreement of the views',
        'The share of the labelled pixels that keep their label when the section is turned or '
        'mirrored.',
        Limits(
            1.0,
            0.85,
            0.7,
            'The regions change when the section is turned or mirrored ({:.2f}, under {}). '
            + CHECK_SECTION,
        ),
    ),
}
_CHECK_PAIR = 'Look at the registration in the report, and check that the two belong together.'
SPACE_METRICS = {
    'registration_overlap': QcMetric(
        'Overlap with the template',
        "Dice between the registered mask and the template's, where both were scanned.",
        Limits(
            0.98,
            0.9,
            0.8,
            f'the registered brains overlap poorly (Dice {{:.3f}}, below {{}}). {_CHECK_PAIR}',
        ),
    ),
    'registration_agreement': QcMetric(
        'Agreement with the template',
        "The share of the template's brain in which the registered scan has the same tissue.",
        Limits(
            0.85,
            0.7,
            0.55,
            'the registered tissues agree in only {:.0%} of the brain (under {:.0%}). '
            + _CHECK_PAIR,
        ),
    ),
    'registration_strain': QcMetric(
        'Strain of the registration',
        "The standard deviation of the Jacobian's logarithm in the template's brain.",
        Limits(
            0.45,
            0.65,
            0.85,
            f'the registration took an extreme deformation ({{:.2f}}, over {{}}). {_CHECK_PAIR}',
        ),
    ),
}
ALL_METRICS = SCAN_METRICS | SPACE_METRICS | SECTION_METRICS
LIMITS = {name: metric.limits for name, metric in ALL_METRICS.items() if metric.limits}

# Dice between a published method's labels and its host's. These are not stored.
_DISAGREEMENT = (
    'the method and its host disagree (Dice {:.3f}, below {}). Check the contours, and that the '
    'method was trained long enough on such scans.'
)
MASK_AGAINST_HOST = Limits(1.0, 0.94, 0.85, _DISAGREEMENT)
TISSUE_AGAINST_HOST = Limits(1.0, 0.7, 0.3, _DISAGREEMENT, 'tissues')
# No estimate applies to a mask that the user supplied, but it may be another scan's.
SUPPLIED_AGAINST_ATLAS = Limits(
    0.95,
    0.85,
    0.7,
    "The supplied mask has another shape than the atlas's brain (Dice {:.2f}, under {}). Check "
    'that it belongs to this scan.',
)


def weigh(names: Iterable[str], qc_metrics: Mapping[str, float]) -> list[Finding]:
    return [LIMITS[name].weigh(qc_metrics[name]) for name in names]
