"""From a scan to its segmentation: locate, align, segment, align again, segment again."""

from dataclasses import replace
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import bounding_box
from bids_unet.image._orientation import as_text, voxel_sizes
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._bias import fit_bias
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._contrast import Blend, blend_for_contrast
from bids_unet.inference.steps._header import GeometryOverrides, plausible_scales
from bids_unet.inference.steps._locate import SMALLEST_BRAIN, Localisation, locate
from bids_unet.inference.steps._segmenter import CORE, SHELL, AlignedScan, Prediction
from bids_unet.models._spec import ModelSpec
from bids_unet.models._store import Model

_THIN_SLAB = 50.0  # in atlas units: about a third of a brain


class NoBrainError(BidsUnetError):
    """The model finds nothing to segment."""


class AlignmentResult(NamedTuple):
    localisation: Localisation
    aligned: AlignedScan
    estimate: Estimate
    blend: Blend | None = None  # the segmenter that was used, if not the model's own

    def predict(self, mask_only: bool = False) -> Prediction:
        zones = self.aligned.zones(self.estimate)
        where = zones == SHELL
        if not (mask_only and where.any()):
            where = zones >= SHELL
        return replace(self.aligned.predict(where), core=zones == CORE)


def align_to_atlas(scan: Scan, model: Model, overrides: GeometryOverrides) -> AlignmentResult:
    """Run every step but the last, which is `AlignmentResult.predict`."""
    scan = overrides.apply(scan)
    check_scales(scan, model.spec, overrides)
    localisation = locate(scan, model, overrides)
    if localisation and (found := align_from(localisation, model)):
        return found
    raise no_brain(scan, model)


def align_from(localisation: Localisation, model: Model) -> AlignmentResult | None:
    """Segment coarsely where the locator saw a brain, and align again. None if there is none."""
    spec = model.spec
    if bias := fit_bias(localisation.estimate, spec.structures):
        first = AlignedScan(localisation.scan, model, localisation.alignment, bias)
        if blend := blend_for_contrast(model, first):
            first.network = blend.network
        network, estimate = first.network, first.estimate().without_removed_parts()
        del first  # its images are large
        is_large = estimate.brain_ml > SMALLEST_BRAIN * spec.brain_volume_ml[0]
        if is_large and (bias := fit_bias(estimate, spec.structures)):
            alignment = estimate.align(model, localisation.alignment)
            aligned = AlignedScan(localisation.scan, model, alignment, bias)
            aligned.network = network
            return AlignmentResult(localisation, aligned, estimate, blend)
    return None


def check_scales(scan: Scan, spec: ModelSpec, overrides: GeometryOverrides) -> list[Scan]:
    """Return the scan at each plausible voxel size, or fail if there is none."""
    if scans := plausible_scales(scan, spec.mm_per_unit, overrides):
        return scans
    extent = as_text(voxel_sizes(scan.linear) * scan.original.shape[:3])
    raise NoBrainError(
        f'{scan.name}: its field of view, {extent}, does not suit a head of {spec.species}. '
        "Check the species, and the header's voxel sizes and units."
    )


def no_brain(scan: Scan, model: Model) -> NoBrainError:
    """Make the error for a scan without a brain, which names the coverage if that is the cause."""
    for scaled in plausible_scales(scan, model.spec.mm_per_unit, GeometryOverrides())[:1]:
        # Slabs are often resampled into a larger, empty volume.
        filled = scaled.grid.cropped(bounding_box(scaled.voxels != scaled.voxels.min()))
        thickness = (filled.spacing * filled.shape).min()
        if thickness < _THIN_SLAB * model.spec.mm_per_unit:
            stated = (scaled.grid.spacing * scaled.grid.shape).min()
            blank = f', of which {thickness:.3g} mm hold signal' if thickness < stated else ''
            return NoBrainError(
                f'{scan.name}: no brain was found, as the scan covers only {stated:.3g} mm{blank}. '
                f'That is too thin a slab of a brain of {model.spec.species}. Segment a scan of '
                'the whole brain, and register its mask to the slab.'
            )
    return NoBrainError(
        f'{scan.name}: no brain was found. The model {model.spec.name} takes '
        f'{" or ".join(model.spec.contrasts)} scans of {model.spec.species}; check the species, '
        "the contrast, and the header's voxel sizes and orientation."
    )
