"""Segment a scan with the chosen model, and check the result."""

from dataclasses import replace

import numpy as np

from bids_unet.image._scan import Scan
from bids_unet.inference._result import Segmentation
from bids_unet.inference.published._apply import MethodResult, apply_method
from bids_unet.inference.qc._assess import assess
from bids_unet.inference.qc._infants import assess_infancy
from bids_unet.inference.qc._species import suggest_species
from bids_unet.inference.steps._align import NoBrainError, align_to_atlas, no_brain
from bids_unet.inference.steps._contrast import tissue_levels
from bids_unet.inference.steps._header import GeometryOverrides, upright_linear
from bids_unet.inference.steps._intracranial import Cavity, find_cavity
from bids_unet.inference.steps._labelling import outline
from bids_unet.inference.steps._lesions import find_lesions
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
) -> Segmentation:
    try:
        alignment_result = align_to_atlas(scan, model, overrides)
        aligned = alignment_result.aligned
        levels = tissue_levels(model, aligned)
        whole_ml = (1 - model.atlas.probabilities[0]).sum() * model.atlas.grid.voxel_volume / 1000
        whole_ml *= aligned.alignment.scale**3
        infancy = assess_infancy(model.spec, whole_ml, levels, choice.contrast, age)
        wants_tissues = not (mask_only or choice.mask_only)
        if infancy.reason:
            choice = choice._replace(mask_only=True)
        elif infancy.doubt and wants_tissues:
            choice = choice._replace(warnings=(*choice.warnings, infancy.doubt))
        if (mask_only or choice.mask_only) and not model.method:
            outcome = MethodResult(outline(alignment_result.predict(mask_only=True)))
        else:
            outcome = apply_method(model, aligned, alignment_result.predict())
        labelling = outcome.labelling
        if not labelling.mask.any():
            raise no_brain(scan, model)
    except NoBrainError as error:
        suggestion = suggest_species(scan, model, choice.contrast, overrides, 0)
        raise NoBrainError(' '.join([str(error), *suggestion])) from None

    if lesion_model:
        lesions = find_lesions(aligned, labelling.mask, lesion_model)
        labelling = replace(labelling, lesions=lesions[labelling.mask].astype(np.uint8))
    assessment = assess(
        scan,
        model,
        choice,
        overrides,
        alignment_result,
        labelling,
        levels,
        outcome.findings,
        bool(infancy.reason),
    )
    cavity = Cavity()
    if wants_tissues and infancy.reason:
        assessment = assessment._replace(caveats=(infancy.reason, *assessment.caveats))
    elif wants_tissues:
        cavity = find_cavity(model, alignment_result, labelling.mask)

    scan, linear = aligned.scan, aligned.scan.linear
    if overrides.orientation == 'auto':
        linear, notes = upright_linear(scan, aligned.alignment.rotation)
        scan = replace(scan, corrections=(*scan.corrections, *notes))
    return Segmentation(
        scan,
        linear,
        model,
        choice,
        labelling,
        aligned.bias,
        assessment,
        outcome.deformation,
        mask_only,
        aligned.alignment.from_atlas,
        cavity,
        infancy.reason,
        alignment_result.blend,
    )
