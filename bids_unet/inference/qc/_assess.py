"""Gather the doubts about a segmentation."""

from collections.abc import Sequence

from bids_unet._quality import Assessment
from bids_unet.image._scan import Scan
from bids_unet.inference.qc import _thresholds as verdict
from bids_unet.inference.qc._metrics import measure_signs, tissue_levels
from bids_unet.inference.qc._species import suggest_species
from bids_unet.inference.qc._thresholds import REVIEW, Finding
from bids_unet.inference.steps._align import Placement
from bids_unet.inference.steps._header import Hints
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._select import Choice
from bids_unet.models._store import Model

_MISFIT = 0.8  # what is left of a model's confidence once its result shows signs of misfit
_AS_STATED = Hints('header', 1.0)


def assess(
    scan: Scan,
    model: Model,
    choice: Choice,
    hints: Hints,
    placement: Placement,
    labelling: Labelling,
    of_method: Sequence[Finding] = (),
) -> Assessment:
    """`scan` is as it was read, before any correction of its header."""
    sighting, aligned, _ = placement
    grid, contrast = aligned.scan.grid, choice.contrast
    signs = measure_signs(model, placement, labelling)
    misfits = verdict.misfits(model.spec, signs, labelling.size * grid.voxel_volume / 1000)
    doubts = list(choice.warnings)
    if any(finding.concern >= REVIEW for finding in misfits):
        doubts += suggest_species(scan, model, contrast, hints, _MISFIT * sighting.confidence)
    elif hints.voxel_scale is None and grid.voxel_volume < scan.grid.voxel_volume / 2:
        # A human brain has the size of a rat's with tenfold voxels.
        doubts += suggest_species(scan, model, contrast, _AS_STATED, sighting.confidence)
    doubts += verdict.another_contrast(tissue_levels(model, aligned), contrast)
    findings = [*misfits, *verdict.damage(signs), *(Finding(REVIEW, text) for text in doubts)]
    findings += of_method
    caveats = [*scan.doubts, *verdict.caveats(model.spec, signs, grid.spacing.max())]
    return verdict.conclude(findings, caveats, signs)
