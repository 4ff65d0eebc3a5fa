"""The automatic verdict on a section. docs/sections.md lists its limits."""

import numpy as np

from bids_unet._quality import Assessment, Verdict
from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import SectionSpec
from bids_unet.sections._predict import SectionPrediction
from bids_unet.sections._reading import SectionImage
from bids_unet.sections._tissue import Tissue

BLANK = Assessment('fail', ('No tissue was found, so there are no regions.',), (), {})
_RECOGNITION = (0.8, 0.3)  # review and fail below these
_AGREEMENT = (0.85, 0.7)
_MOST_CUT_OFF = 0.1
_MOST_LEFT_OUT = 0.15
_FEWEST_PIXELS = 100  # across the section
_LOOK = 'Check that the image shows one whole section of that species, on a bare slide.'


def assess(
    image: SectionImage,
    tissue: Tissue,
    prediction: SectionPrediction,
    spec: SectionSpec,
    has_regions: bool,
) -> Assessment:
    review_reasons: dict[str, Verdict] = dict.fromkeys(image.review_reasons, 'review')
    qc_metrics = {}
    if not has_regions:
        review_reasons[f'No region was found in the tissue. {_LOOK}'] = 'fail'
    if prediction.recognition is None:
        review_reasons['A Mask R-CNN cannot tell whether it sees an upright brain. Look at it.'] = (
            'review'
        )
    else:
        agreement = _agreement(prediction.views, np.array(spec.classes)[:, 0])
        qc_metrics = {'section_recognition': prediction.recognition, 'view_agreement': agreement}
        for value, (review, fail), text in (
            (prediction.recognition, _RECOGNITION, 'It hardly looks like a brain section'),
            (agreement, _AGREEMENT, 'The regions change when the section is turned or mirrored'),
        ):
            if value < review:
                reason = f'{text} ({value:.2f}, under {review}). {_LOOK}'
                review_reasons[reason] = 'fail' if value < fail else 'review'
    review_reasons |= dict.fromkeys(_review_reasons_of_view(image, tissue, spec), 'review')
    verdict: Verdict = (
        'fail' if 'fail' in review_reasons.values() else 'review' if review_reasons else 'pass'
    )
    return Assessment(verdict, tuple(review_reasons), (), qc_metrics)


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
    """The share of the labelled pixels at which a view has the label of the views' mean."""
    members = (codes == np.unique(codes)[:, None]).astype(np.float32)
    maps = np.tensordot(members, views[:, :, ::2, ::2], (1, 1))
    each, together = maps.argmax(0), maps.mean(1).argmax(0)
    labelled = (each > 0) | (together > 0)
    return float((each == together)[labelled].mean()) if labelled.any() else 0.0
