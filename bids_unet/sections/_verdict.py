"""The automatic verdict on a section. docs/sections.md lists its limits."""

import numpy as np

from bids_unet._qc_metrics import CHECK_SECTION, weigh
from bids_unet._quality import FAIL, REVIEW, Assessment, Finding, verdict_of
from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import SectionSpec
from bids_unet.sections._predict import SectionPrediction
from bids_unet.sections._reading import SectionImage
from bids_unet.sections._tissue import Tissue

BLANK = Assessment('fail', ('No tissue was found, so there are no regions.',), (), {})
_MOST_CUT_OFF = 0.1
_MOST_LEFT_OUT = 0.15
_FEWEST_PIXELS = 100  # across the section


def assess(
    image: SectionImage,
    tissue: Tissue,
    prediction: SectionPrediction,
    spec: SectionSpec,
    has_regions: bool,
) -> Assessment:
    findings = [Finding(REVIEW, text) for text in image.review_reasons]
    qc_metrics = {}
    if not has_regions:
        findings.append(Finding(FAIL, f'No region was found in the tissue. {CHECK_SECTION}'))
    if prediction.recognition is None:
        text = 'A Mask R-CNN cannot tell whether it sees an upright brain. Look at it.'
        findings.append(Finding(REVIEW, text))
    else:
        agreement = _agreement(prediction.views, np.array(spec.classes)[:, 0])
        qc_metrics = {'section_recognition': prediction.recognition, 'view_agreement': agreement}
        findings += weigh(qc_metrics, qc_metrics)
    findings += (Finding(REVIEW, text) for text in _review_reasons_of_view(image, tissue, spec))
    reasons = dict.fromkeys(finding.text for finding in findings if finding.concern >= REVIEW)
    return Assessment(verdict_of(findings), tuple(reasons), (), qc_metrics)


def _review_reasons_of_view(image: SectionImage, tissue: Tissue, spec: SectionSpec) -> list[str]:
    review_reasons, pixels = [], tissue.length * image.shape[1]
    if tissue.cut_off > _MOST_CUT_OFF:
        review_reasons.append(
            f"The image's edge cuts the tissue, along {tissue.cut_off:.0%} of its outline."
        )
    if tissue.left_out > _MOST_LEFT_OUT:
        review_reasons.append(
            'Tissue far from the largest piece got no labels. Crop to each section.'
        )
    if pixels < _FEWEST_PIXELS:
        review_reasons.append(
            f'The section is only {pixels:.0f} pixels long. Export a larger image.'
        )
    if image.pixel_size and spec.length_mm:
        length, (shortest, longest) = pixels * image.pixel_size[0] / 1000, spec.length_mm
        if not shortest <= length <= longest:
            review_reasons.append(
                f'The section would be {length:.3g} mm long, not {shortest:g} to {longest:g}. '
                'Check the pixel size, on which the areas depend.'
            )
    return review_reasons


def _agreement(views: Array, codes: Array) -> float:
    """Measure the share of labelled pixels at which a view agrees with the views' mean."""
    members = (codes == np.unique(codes)[:, None]).astype(np.float32)
    maps = np.tensordot(members, views[:, :, ::2, ::2], (1, 1))
    each, together = maps.argmax(0), maps.mean(1).argmax(0)
    labelled = (each > 0) | (together > 0)
    return float((each == together)[labelled].mean()) if labelled.any() else 0.0
