"""From a scan to its segmentation: locate, align, segment, align again, segment again."""

from dataclasses import replace
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.image._orientation import as_text, voxel_sizes
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._bias import fit_bias
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._header import GeometryOverrides, plausible_scales
from bids_unet.inference.steps._locate import SMALLEST_BRAIN, Localisation, locate
from bids_unet.inference.steps._segmenter import CORE, SHELL, AlignedScan, Prediction
from bids_unet.models._store import Model


class NoBrainError(BidsUnetError):
    """The model finds nothing to segment."""


class AlignmentResult(NamedTuple):
    localisation: Localisation
    aligned: AlignedScan
    estimate: Estimate

    def predict(self, mask_only: bool = False) -> Prediction:
        zones = self.aligned.zones(self.estimate)
        where = zones == SHELL
        if not (mask_only and where.any()):
            where = zones >= SHELL
        return replace(self.aligned.predict(where), core=zones == CORE)


def align_to_atlas(scan: Scan, model: Model, overrides: GeometryOverrides) -> AlignmentResult:
    """All but the last step, which is `AlignmentResult.predict`."""
    spec, scan = model.spec, overrides.apply(scan)
    if not plausible_scales(scan, spec.mm_per_unit, overrides):
        extent = as_text(voxel_sizes(scan.linear) * scan.original.shape[:3])
        raise NoBrainError(
            f'{scan.name}: its field of view, {extent}, does not suit a head of {spec.species}. '
            "Check the species, and the header's voxel sizes and units."
        )
    localisation = locate(scan, model, overrides)
    if localisation and (bias := fit_bias(localisation.estimate, spec.structures)):
        estimate = AlignedScan(localisation.scan, model, localisation.alignment, bias).estimate()
        is_large = estimate.brain_ml > SMALLEST_BRAIN * spec.brain_volume_ml[0]
        if is_large and (bias := fit_bias(estimate, spec.structures)):
            alignment = estimate.align(model, localisation.alignment)
            aligned = AlignedScan(localisation.scan, model, alignment, bias)
            return AlignmentResult(localisation, aligned, estimate)
    raise no_brain(scan, model)


def no_brain(scan: Scan, model: Model) -> NoBrainError:
    return NoBrainError(
        f'{scan.name}: no brain was found. The model {model.spec.name} takes '
        f'{" or ".join(model.spec.contrasts)} scans of {model.spec.species}; check the species, '
        "the contrast, and the header's voxel sizes."
    )
