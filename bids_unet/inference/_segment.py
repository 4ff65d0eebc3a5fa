"""Segment a scan with the chosen model, and check the result."""

from dataclasses import replace

import numpy as np

from bids_unet._quality import REVIEW, Finding, conclude
from bids_unet.image._geometry import Array
from bids_unet.image._scan import Scan
from bids_unet.inference._parts import SegmentationParts
from bids_unet.inference._result import Segmentation
from bids_unet.inference.published._apply import MethodResult, apply_method
from bids_unet.inference.qc._assess import Attempt, assess
from bids_unet.inference.qc._image_kind import (
    UNTRAINED_ON_CT,
    judge_kind,
    lacks_tissue_contrast,
    without_contrast,
)
from bids_unet.inference.qc._metrics import measure_qc_metrics, with_expected_dice
from bids_unet.inference.qc._species import suggest_species
from bids_unet.inference.steps._align import (
    AlignmentResult,
    NoBrainError,
    align_to_atlas,
    check_scales,
    no_brain,
)
from bids_unet.inference.steps._bias import BiasField
from bids_unet.inference.steps._ct import prepare_ct, without_bone
from bids_unet.inference.steps._header import GeometryOverrides, upright_linear
from bids_unet.inference.steps._intracranial import Cavity, find_cavity, no_cavity_in_a_strange_head
from bids_unet.inference.steps._labelling import outline, supplied_outline
from bids_unet.inference.steps._lesions import find_lesions
from bids_unet.inference.steps._supplied_mask import (
    align_to_mask,
    describe_additions,
    predict_within,
    whole_head,
)
from bids_unet.models._select import ModelSelection
from bids_unet.models._store import Model


def segment_scan(
    scan: Scan,
    model: Model,
    choice: ModelSelection,
    overrides: GeometryOverrides,
    lesion_model: Model | None = None,
    mask_only: bool = False,
    age: float | None = None,
    stored_mask: Array | None = None,
) -> Segmentation:
    """Segment a scan. `stored_mask` is the user's own, in the axis order of the scan's file."""
    wants_tissues = not (mask_only or choice.mask_only)
    scan, bone = prepare_ct(scan)
    try:
        if stored_mask is None:
            alignment_result = align_to_atlas(scan, model, overrides)
        elif within_mask := align_to_mask(scan, model, overrides, stored_mask):
            alignment_result = within_mask
        else:
            return _mask_alone(scan, model, choice, overrides, stored_mask)
        aligned = alignment_result.aligned
        kind, findings = judge_kind(model, aligned, choice.contrast, age, bone is not None)
        is_labelled = wants_tissues and not kind.why_no_tissues
        outcome = _label(model, alignment_result, stored_mask, not is_labelled)
        labelling = outcome.labelling
        if bone is not None and stored_mask is None:
            labelling = without_bone(labelling, aligned.scan.in_own_order(bone))
        if not labelling.mask.any():
            raise no_brain(scan, model)
    except NoBrainError as error:
        hints = suggest_species(scan, model, choice.contrast, overrides, 0)
        hints += [] if bone is None else [UNTRAINED_ON_CT]
        raise NoBrainError(' '.join([str(error), *hints])) from None

    qc_metrics = with_expected_dice(
        measure_qc_metrics(model, alignment_result, labelling), labelling
    )
    if is_labelled and lacks_tissue_contrast(qc_metrics):
        kind, is_labelled = without_contrast(choice), False
    if kind.why_no_tissues:
        choice = choice._replace(mask_only=True)
    if lesion_model:
        lesions = find_lesions(aligned, labelling.mask, lesion_model)
        labelling = replace(labelling, lesions=lesions[labelling.mask].astype(np.uint8))
    attempt = Attempt(scan, model, choice, overrides, alignment_result, labelling, qc_metrics)
    assessment = assess(attempt, kind, is_labelled, [*findings, *outcome.findings])
    withheld = (
        (kind.why_no_tissues,) if wants_tissues and not (is_labelled or kind.is_unexpected) else ()
    )
    assessment = assessment._replace(
        caveats=(*withheld, *assessment.caveats, *describe_additions(labelling))
    )
    head = whole_head(alignment_result, scan) if labelling.is_supplied else None
    cavity = Cavity()
    if is_labelled and head:
        cavity = no_cavity_in_a_strange_head(model)
    elif is_labelled:
        cavity = find_cavity(model, alignment_result, labelling)

    scan, linear = head or aligned.scan, aligned.scan.linear
    if overrides.orientation == 'auto':
        linear, notes = upright_linear(scan, aligned.alignment.rotation)
        scan = replace(scan, corrections=(*scan.corrections, *notes))
    parts = SegmentationParts(
        scan=scan,
        linear=linear,
        spec=model.spec,
        checksum=model.checksum,
        choice=choice,
        labelling=labelling,
        bias=BiasField.flat() if kind.is_ct else aligned.bias,
        assessment=assessment,
        mask_only=mask_only,
        why_no_tissues=kind.why_no_tissues,
        is_infant=kind.is_infant,
        from_atlas=aligned.alignment.from_atlas,
        cavity=cavity,
        deformation=outcome.deformation,
        blend=alignment_result.blend,
    )
    return Segmentation(parts)


def _label(
    model: Model, alignment_result: AlignmentResult, stored_mask: Array | None, mask_only: bool
) -> MethodResult:
    aligned = alignment_result.aligned
    if stored_mask is None:
        mask_only = mask_only and not model.method
        prediction = alignment_result.predict(mask_only)
    else:
        mask = np.ascontiguousarray(aligned.scan.in_own_order(stored_mask))
        prediction = predict_within(alignment_result, mask, model.spec.structures, mask_only)
    if mask_only:
        return MethodResult(outline(prediction))
    return apply_method(model, aligned, prediction)


def _mask_alone(
    scan: Scan,
    model: Model,
    choice: ModelSelection,
    overrides: GeometryOverrides,
    stored_mask: Array,
) -> Segmentation:
    """Return a supplied mask in which the model finds no brain, with its volume."""
    scan = check_scales(overrides.apply(scan), model.spec, overrides)[0]
    mask = np.ascontiguousarray(scan.in_own_order(stored_mask))
    reason = (
        f'The model {model.spec.name} finds no brain within the supplied mask, so that mask is '
        'the only result. Check that it belongs to this scan, and the species and voxel sizes.'
    )
    parts = SegmentationParts(
        scan=scan,
        linear=scan.linear,
        spec=model.spec,
        checksum=model.checksum,
        choice=choice._replace(mask_only=True),
        labelling=supplied_outline(mask, np.zeros_like(mask)),
        bias=BiasField.flat(),
        assessment=conclude([Finding(REVIEW, reason)], scan.caveats, {'atlas_fit': 0.0}),
        why_no_tissues=reason,
    )
    return Segmentation(parts)
