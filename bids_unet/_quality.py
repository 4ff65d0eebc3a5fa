"""The table of QC metrics with their limits, and the verdict that they add up to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

Verdict = Literal['pass', 'review', 'fail']
VERDICTS: tuple[Verdict, ...] = ('pass', 'review', 'fail')
REVIEW, FAIL = 1.0, 2.0  # levels of concern
THICK_SLICE = 3.5  # in atlas units


class Assessment(NamedTuple):
    verdict: Verdict
    reasons: tuple[str, ...]
    caveats: tuple[str, ...]  # warnings that do not make the mask doubtful
    qc_metrics: dict[str, float]


class Finding(NamedTuple):
    concern: float  # 0 is typical of a good scan
    text: str


class Limits(NamedTuple):
    typical: float
    review: float
    fail: float
    text: str  # a template for the value and the limit for review

    def weigh(self, value: float) -> Finding:
        """Put a value on the scale of concern, which is linear between the three limits."""
        typical, review, fail, text = self
        beyond = (value - review) / (fail - review)
        concern = REVIEW + beyond if beyond >= 0 else (value - typical) / (review - typical)
        return Finding(FAIL if math.isnan(value) else concern, text.format(value, review))


class QcMetric(NamedTuple):
    title: str
    description: str
    limits: Limits | None = None


_CHECK_ALL = 'Check the contours, the orientation, the species and the contrast.'
CHECK_SECTION = 'Check that the image shows one whole section of that species, on a bare slide.'
SCAN_METRICS = {
    'concern': QcMetric(
        'Concern',
        'The worst of the metrics, on a scale from 0 (typical of a good scan) through 1 (review) '
        'to 2 and above (fail).',
    ),
    'atlas_fit': QcMetric(
        'Fit to the atlas',
        'Soft Dice between the tissues and the aligned atlas.',
        Limits(
            0.985,
            0.955,
            0.9,
            f'The tissues fit the atlas poorly ({{:.3f}}, below {{}}). {_CHECK_ALL}',
        ),
    ),
    'locator_fit': QcMetric(
        'Fit of the first look',
        "The same for the locator's coarse tissues, which were found without the atlas.",
        Limits(
            0.98,
            0.93,
            0.88,
            f'At first look, the brain fits the atlas poorly ({{:.3f}}, below {{}}). {_CHECK_ALL}',
        ),
    ),
    'recognition': QcMetric(
        'Recognition',
        "The locator's mean belief that it sees an upright brain of its species.",
        Limits(
            0.97,
            0.75,
            0.55,
            f'The model hardly recognises this brain ({{:.3f}}, below {{}}). {_CHECK_ALL}',
        ),
    ),
    'mask_agreement': QcMetric(
        'Agreement of the networks',
        "Dice between the mask and the locator's coarse one.",
        Limits(
            0.975,
            0.88,
            0.8,
            'The two networks disagree on the outline (Dice {:.3f}, below {}). Check the contours.',
        ),
    ),
    'edge_uncertainty': QcMetric(
        'Uncertainty of the mask',
        'The volume that the network expects to be on the wrong side of the outline, as a share '
        'of the mask.',
        Limits(
            0.025,
            0.07,
            0.12,
            'The model is unsure of the outline ({:.1%} of the volume, over {:.0%}). '
            'Check the contours.',
        ),
    ),
    'tissue_uncertainty': QcMetric(
        'Uncertainty of the tissues',
        "The mean, over the segmenter's coarse brain, of 1 minus the largest of the five tissue "
        'probabilities.',
        Limits(
            0.1,
            0.25,
            0.4,
            'The model is unsure of the tissues ({:.3f}, over {}). Check for noise and motion.',
        ),
    ),
    'weak_edge': QcMetric(
        'Edge without contrast',
        "The share of the mask's surface across which intensity changes by under a quarter of "
        "the brain's median.",
        Limits(
            0.03,
            0.8,
            0.95,
            'The scan shows no edge along {:.0%} of the outline (over {:.0%}). Check the contours.',
        ),
    ),
    'signal_loss': QcMetric(
        'Signal loss',
        "The share of the atlas's gray and white matter where the scan has under a quarter of "
        "the brain's median intensity.",
        Limits(
            0.0,
            0.02,
            0.15,
            'The scan has almost no signal in {:.0%} of where the brain should be (over {:.0%}). '
            'Check for a void, a lesion or missing slices.',
        ),
    ),
    'stretch': QcMetric(
        'Stretch',
        "The aligned atlas's largest scale factor over its smallest.",
        Limits(
            1.05,
            1.3,
            1.8,
            'The brain is {:.2f} times as long in one direction as its shape should be (over {}). '
            "Check the header's voxel sizes and the species.",
        ),
    ),
    'beyond_view': QcMetric(
        'Outside the field of view',
        "The share of the atlas's brain that the scan does not cover.",
        Limits(
            0.0,
            0.25,
            0.5,
            'About {:.0%} of the brain lies outside the field of view (over {:.0%}), so volumes '
            'are low. Use a scan of the whole brain.',
        ),
    ),
    'wrapped': QcMetric(
        'Wrapped round',
        'That share, if the brain goes on at the opposite side of the image.',
        Limits(
            0.0,
            0.05,
            0.15,
            'About {:.0%} of the brain (over {:.0%}) is wrapped round to the other side of the '
            'image, and is not in the mask. Shift the image so that the brain is whole.',
        ),
    ),
    'finest_voxel': QcMetric(
        'Voxel size',
        "A voxel's shortest side, in millimetres at the size of a human brain.",
        Limits(
            2.5,
            THICK_SLICE,
            7.0,
            'The voxels are coarse in every direction (like {:.1f} mm in a human, over {}), so the '
            'outline is rough. Check the contours.',
        ),
    ),
}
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
TISSUE_AGAINST_HOST = Limits(1.0, 0.7, 0.3, _DISAGREEMENT)


def weigh(names: Iterable[str], qc_metrics: Mapping[str, float]) -> list[Finding]:
    return [LIMITS[name].weigh(qc_metrics[name]) for name in names]


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    return VERDICTS[int(min(max([0, *(finding.concern for finding in findings)]), FAIL))]


def conclude(
    findings: Sequence[Finding], caveats: Sequence[str], qc_metrics: Mapping[str, float]
) -> Assessment:
    """Let the worst finding decide, and add its concern to the metrics."""
    worst_first = sorted(findings, key=lambda finding: -finding.concern)
    reasons = tuple(finding.text for finding in worst_first if finding.concern >= REVIEW)
    qc_metrics = {'concern': max(worst_first[0].concern, 0), **qc_metrics}
    return Assessment(verdict_of(findings), reasons, tuple(caveats), qc_metrics)
