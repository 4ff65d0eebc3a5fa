"""Give a segmentation its verdict."""

from collections.abc import Mapping, Sequence

from bids_unet._quality import REVIEW, Assessment, Finding, conclude
from bids_unet.image._scan import Scan
from bids_unet.inference.qc import _findings
from bids_unet.inference.qc._metrics import measure_qc_metrics
from bids_unet.inference.qc._species import suggest_species
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._select import ModelSelection
from bids_unet.models._store import Model

_MISFIT = 0.8  # what is left of a model's confidence once its result shows signs of misfit
_AS_STATED = GeometryOverrides('header', 1.0)


def assess(
    scan: Scan,
    model: Model,
    choice: ModelSelection,
    overrides: GeometryOverrides,
    alignment_result: AlignmentResult,
    labelling: Labelling,
    levels: Mapping[str, float],
    of_method: Sequence[Finding] = (),
    is_infant: bool = False,
) -> Assessment:
    """Give a segmentation its verdict. `scan` is as read, before any correction of its header."""
    localisation, aligned, *_ = alignment_result
    grid, contrast = aligned.scan.grid, choice.contrast
    qc_metrics = measure_qc_metrics(model, alignment_result, labelling)
    misfits = _findings.misfits(
        model.spec, qc_metrics, labelling.size * grid.voxel_volume / 1000, is_infant
    )
    review_reasons = list(choice.warnings)
    if any(finding.concern >= REVIEW for finding in misfits):
        review_reasons += suggest_species(
            scan, model, contrast, overrides, _MISFIT * localisation.confidence
        )
    elif overrides.voxel_scale is None and grid.voxel_volume < scan.grid.voxel_volume / 2:
        # A human brain has the size of a rat's with tenfold voxels.
        review_reasons += suggest_species(
            scan, model, contrast, _AS_STATED, localisation.confidence
        )
    if not is_infant:
        review_reasons += _findings.another_contrast(levels, contrast)
    findings = [
        *misfits,
        *_findings.damage(qc_metrics, is_infant),
        *(Finding(REVIEW, text) for text in review_reasons),
    ]
    findings += of_method
    caveats = [*scan.caveats, *_findings.caveats(model.spec, qc_metrics, grid.spacing.max())]
    return conclude(findings, caveats, qc_metrics)
