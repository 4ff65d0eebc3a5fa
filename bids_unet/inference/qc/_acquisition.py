"""Say what makes volumes unreliable, even where the labels are as good as they can be."""

from collections.abc import Mapping

from bids_unet._quality import THICK_SLICE
from bids_unet.image._geometry import Array, bounding_box
from bids_unet.image._resolution import detail_lengths, resampled_axis
from bids_unet.image._scan import Scan

STRETCHED = 1.3
_SLIGHTLY_CUT = 0.02
_SLAB = 0.25  # with more of the brain out of view, its proportions cannot be measured
_ROUGH = 'the volumes of tissues and small regions are rough.'


def acquisition_caveats(
    scan: Scan, mask: Array, qc_metrics: Mapping[str, float], mm_per_unit: float, has_tissues: bool
) -> list[str]:
    texts, spacing = [], scan.grid.spacing
    if (share := qc_metrics['beyond_view']) > _SLIGHTLY_CUT:
        texts.append(
            f'About {share:.0%} of the brain lies outside the field of view, so volumes are low.'
        )
    # With tissues, their verdict gives this reason.
    if (share := qc_metrics['signal_loss']) > _SLIGHTLY_CUT and not has_tissues:
        texts.append(
            f'The scan has almost no signal in about {share:.0%} of where brain is expected, so '
            'volumes may be low.'
        )
    if qc_metrics['stretch'] > STRETCHED and qc_metrics['beyond_view'] < _SLAB:
        texts.append(
            f'The brain is {qc_metrics["stretch"]:.1f} times as long in one direction as its shape '
            "should be. If the header's voxel sizes are wrong, or the scan is distorted, so are "
            'the volumes.'
        )
    if spacing.max() > THICK_SLICE * mm_per_unit:
        return [*texts, f'Voxels of {spacing.max():.2g} mm are coarse for this brain: {_ROUGH}']
    lengths = detail_lengths(scan.voxels, bounding_box(mask))
    axis = resampled_axis(lengths)
    if axis is not None and lengths[axis] * spacing[axis] > THICK_SLICE * mm_per_unit:
        texts.append(
            f'The image has far less detail in one direction than its {spacing[axis]:.2g} mm '
            f'voxels could hold, as when thick slices were resampled: {_ROUGH}'
        )
    return texts
