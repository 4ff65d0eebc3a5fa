"""Judge a registration, by how well the two brains then agree and by what that took."""

import numpy as np

from bids_unet._qc_metrics import weigh
from bids_unet._quality import REVIEW, Assessment, Finding, conclude
from bids_unet.image._geometry import Array, nearest_index, sample_linear, transform
from bids_unet.spaces._anatomy import Anatomy, scale_of
from bids_unet.spaces._itk import is_read_alike
from bids_unet.spaces._warp import Warp

_SPACING = 3.0  # of the points that are compared, in atlas units
_HEADER_AT_ODDS = (
    "The header's sform, qform, voxel sizes and units do not agree, so programs place the scan "
    'differently. The transforms suit ANTs and ITK. For others, first make the header consistent.'
)


def assess_registration(
    scan: Anatomy, target: Anatomy, warp: Warp, name: str, is_rigid: bool = False
) -> Assessment:
    """Compare the two brains where both were scanned. `name` is the target's."""
    points, own = _points_in(target)
    found, seen = _labels_at(scan, warp.to_scan(points))
    back, seen_back = _labels_at(target, warp.to_template(_points_in(scan)[0]))
    one, other = _share(found[seen] > 0), _share(back[seen_back] > 0)
    metrics = {'registration_overlap': 2 * one * other / max(one + other, 1e-9)}
    caveats = [] if is_read_alike(scan.nifti_header) else [_HEADER_AT_ODDS]
    if warp.forward:
        grid = warp.forward.grid
        jacobian = sample_linear(warp.forward.jacobian(), grid.voxels_of(points[seen]), clamp=True)
        metrics['registration_agreement'] = _share(found[seen] == own[seen])
        metrics['registration_strain'] = float(np.log(jacobian).std()) if seen.any() else 0.0
    elif not is_rigid:
        whose = 'template' if scan.has_tissues else 'scan'
        caveats.append(
            f'The {whose} has a mask and no tissues, so the transform to {name} is only affine, '
            'and parcels do not follow the tissues.'
        )
    findings = [one._replace(text=f'{name}: {one.text}') for one in weigh(metrics, metrics)]
    for anatomy, whose in ((scan, 'the scan'), (target, name)):
        if anatomy.has_failed:
            text = f'The registration to {name} rests on a segmentation of {whose} that failed.'
            findings.append(Finding(REVIEW, f'{text} Look at it before you use it.'))
    return conclude(findings, caveats, metrics)


def _points_in(anatomy: Anatomy) -> tuple[Array, Array]:
    """Return a lattice of points in the brain, in the header's space, and their labels."""
    steps = np.maximum(_SPACING * scale_of(anatomy.from_atlas) // anatomy.grid.spacing, 1)
    steps = steps.astype(int)
    voxels = np.argwhere(anatomy.mask[:: steps[0], :: steps[1], :: steps[2]]) * steps
    return transform(anatomy.world_grid.affine, voxels), anatomy.labels[tuple(voxels.T)]


def _labels_at(anatomy: Anatomy, points: Array) -> tuple[Array, Array]:
    voxels = anatomy.world_grid.voxels_of(points)
    index, inside = nearest_index(anatomy.mask.shape, voxels)
    return anatomy.labels.ravel()[index] * inside, anatomy.sees(voxels)


def _share(is_so: Array) -> float:
    return float(is_so.mean()) if is_so.size else 0.0
