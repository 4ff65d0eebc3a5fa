"""Give a segmentation's mask and tissues their verdicts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bids_unet._qc_metrics import SUPPLIED_AGAINST_ATLAS, TISSUE_METRICS, weigh
from bids_unet._quality import FAIL, REVIEW, Assessment, Finding, conclude, verdict_of
from bids_unet.image._scan import Scan
from bids_unet.inference.qc import _findings
from bids_unet.inference.qc._acquisition import acquisition_caveats
from bids_unet.inference.qc._image_kind import UNTRAINED_ON_CT, ImageKind
from bids_unet.inference.qc._species import suggest_species
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._select import ModelSelection
from bids_unet.models._store import Model

_MISFIT = 0.8  # what is left of a model's confidence once its mask is doubtful
_AS_STATED = GeometryOverrides('header', 1.0)


class Attempt(NamedTuple):
    """What was asked of a model, and what came of it."""

    scan: Scan  # as read, before any correction of its header
    model: Model
    choice: ModelSelection
    overrides: GeometryOverrides
    alignment_result: AlignmentResult
    labelling: Labelling
    qc_metrics: Mapping[str, float]


def assess(
    attempt: Attempt, kind: ImageKind, has_tissues: bool, others: Sequence[Finding] = ()
) -> Assessment:
    """Judge the mask and the tissues apart. `others` are the findings of earlier steps."""
    scan, model, choice, _, alignment_result, labelling, qc_metrics = attempt
    if not has_tissues:
        qc_metrics = {name: v for name, v in qc_metrics.items() if name not in TISSUE_METRICS}
    findings = [*_judge_mask(attempt, kind), *(Finding(REVIEW, text) for text in choice.warnings)]
    if kind.is_ct and not labelling.is_supplied and verdict_of(findings) != 'pass':
        remedy = 'Use a tool for CT.' if choice.contrast == 'CT' else 'Give CT as its contrast.'
        text = f'{UNTRAINED_ON_CT} Its mask is doubtful. {remedy}'
        findings.append(Finding(max(FAIL, *(finding.concern for finding in findings)) + 1, text))
    if has_tissues:
        findings += [
            _findings.expected_dice('gm', qc_metrics),
            *weigh(['signal_loss'], qc_metrics),
        ]
    elif kind.is_unexpected:
        findings.append(Finding(REVIEW, kind.why_no_tissues, 'tissues'))
    caveats = acquisition_caveats(
        alignment_result.aligned.scan,
        labelling.mask,
        qc_metrics,
        model.spec.mm_per_unit,
        has_tissues,
    )
    judges_tissues = has_tissues or kind.is_unexpected
    return conclude([*findings, *others], [*scan.caveats, *caveats], qc_metrics, judges_tissues)


def _judge_mask(attempt: Attempt, kind: ImageKind) -> list[Finding]:
    scan, model, choice, overrides, (localisation, aligned, *_), labelling, qc_metrics = attempt
    grid = aligned.scan.grid
    brain_ml = labelling.size * grid.voxel_volume / 1000
    misfits = [_findings.volume(model.spec, qc_metrics, brain_ml, kind.is_infant)]
    if labelling.is_supplied:
        return [*misfits, SUPPLIED_AGAINST_ATLAS.weigh(qc_metrics['atlas_overlap'])]
    misfits.append(_findings.expected_dice('mask', qc_metrics))

    species: list[str] = []
    if verdict_of(misfits) != 'pass':
        confidence = _MISFIT * localisation.confidence
        species = suggest_species(scan, model, choice.contrast, overrides, confidence)
    elif overrides.voxel_scale is None and grid.voxel_volume < scan.grid.voxel_volume / 2:
        # A human brain has the size of a rat's with tenfold voxels.
        stated_ml = labelling.size * scan.grid.voxel_volume / 1000
        confidence = localisation.confidence
        species = suggest_species(scan, model, choice.contrast, _AS_STATED, confidence, stated_ml)
    return [*misfits, *weigh(['wrapped'], qc_metrics), *(Finding(REVIEW, text) for text in species)]
