"""Bring an atlas's parcels to a scan, so that they agree with its tissues.

A voxel takes the parcel of the nearest point of the template that has the same tissue. So a parcel
follows a fold that the registration missed, and an atlas of part of the brain does not spread.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import KDTree

from bids_unet.image._geometry import Array, Grid, bounding_box, nearest_index, transform
from bids_unet.spaces._anatomy import Anatomy, scale_of
from bids_unet.spaces._field import smooth
from bids_unet.spaces._resample import resample_through

# Compartments are the five tissues by their codes, but the cortex is split in three.
_CORTEX, _CEREBELLUM, _FLUID = 2, 3, 5
_RIGHT_CORTEX, _CORTICAL_REGIONS = 6, 7  # the latter: the hippocampus and amygdala
_COMPARTMENTS = 8
_GRAY = [_CORTEX, _RIGHT_CORTEX, _CORTICAL_REGIONS]
_SHEETS = {_CORTEX: _GRAY, _RIGHT_CORTEX: _GRAY, _CEREBELLUM: [_CEREBELLUM]}
_FINEST = 0.5  # atlas units; a finer atlas is thinned
_REACH, _REACH_IN_SHEETS = 3.0, 12.0  # atlas units
_SMOOTHING = 2.0  # atlas units
# Shares of a parcel's solid tissue. Above the first it is cortical. Above the second it straddles
# a sheet, and keeps its part of it.
_CORTICAL, _STRADDLING = 0.5, 0.25


def parcellate(
    scan: Anatomy,
    template: Anatomy,
    atlas: Array,
    grid: Grid,
    to_template: Callable[[Array], Array],
) -> Array:
    """Return the atlas's codes in the box of `scan`. Its `grid` is in the template's space."""
    unit = template.world_unit
    atlas, grid = _round_brain(atlas, grid, template.world_grid, _FINEST * unit)
    codes = np.union1d(atlas[atlas > 0], np.zeros(1, atlas.dtype))
    labels = np.searchsorted(codes, atlas.ravel()).astype(np.int32)
    points = to_template(transform(scan.world_grid.affine, np.argwhere(scan.mask)))
    index, inside = nearest_index(grid.shape, grid.voxels_of(points))
    found, parcels = labels[index] * inside, np.zeros(scan.mask.shape, np.int32)
    sheets = []
    if scan.has_tissues and template.has_tissues:
        by_regions = bool(scan.region_names.size and template.region_names.size)
        compartments = _compartments(scan, by_regions)
        own = compartments[scan.mask]
        theirs = _compartments(template, by_regions)
        theirs = resample_through(np.asarray, grid, template.world_grid, (), [theirs])[1][0].ravel()
        allowed, filled = _allowed_parcels(labels, theirs, len(codes))
        for compartment in np.unique(own).tolist():
            is_there, reach = theirs == compartment, _REACH * unit
            is_source = is_there & allowed[compartment][labels]
            if compartment in filled:
                # What lies far from every parcel was left out on purpose, and stays so.
                gaps = np.flatnonzero(is_there & (labels == 0))
                places = transform(grid.affine, np.stack(np.unravel_index(gaps, grid.shape), 1))
                is_source[gaps] = _nearest(is_source, grid, places, reach) < 0
                reach = _REACH_IN_SHEETS * unit
            astray = np.flatnonzero((own == compartment) & ~(is_source[index] & inside))
            nearest = _nearest(is_source, grid, points[astray], reach)
            as_warped = found[astray] * allowed[compartment][found[astray]]
            found[astray] = np.where(nearest < 0, as_warped, labels[nearest])
        # The layers of a rodent's cortex are too thin to be smoothed.
        if template.is_folded:
            sheets = [compartments == sheet for sheet in filled if sheet != _CEREBELLUM]
    parcels[scan.mask] = found
    for sheet in sheets:
        sigmas = _SMOOTHING * scale_of(scan.from_atlas) / scan.grid.spacing
        parcels[sheet] = _by_majority(parcels * sheet, sigmas)[sheet]
    return np.asarray(codes[parcels])


def _by_majority(parcels: Array, sigmas: Array) -> Array:
    """Smooth the borders between parcels, but not those with unlabelled voxels."""
    result, most = parcels.copy(), np.zeros(parcels.shape, np.float32)
    margins = np.ceil(2 * sigmas).astype(int).tolist()
    for number, tight in enumerate(ndimage.find_objects(parcels), 1):
        if tight:
            box = tuple(
                slice(max(s.start - m, 0), s.stop + m) for s, m in zip(tight, margins, strict=True)
            )
            votes = smooth(torch.from_numpy(parcels[box] == number).float(), sigmas).numpy()
            np.copyto(result[box], number, where=(votes > most[box]) & (parcels[box] > 0))
            np.maximum(most[box], votes, out=most[box])
    return result


def _round_brain(atlas: Array, grid: Grid, brain: Grid, finest: float) -> tuple[Array, Grid]:
    """Thin the atlas, and crop or pad it to the template's box."""
    steps = np.maximum(finest // grid.spacing, 1).astype(int)
    atlas = atlas[:: steps[0], :: steps[1], :: steps[2]]
    grid = Grid(atlas.shape, grid.affine @ np.diag([*steps, 1]))
    low, high = np.rint(brain.moved(np.linalg.inv(grid.affine)).bounds()).astype(int)
    result = np.zeros(high + 1 - low, atlas.dtype)
    start, stop = low.clip(0, atlas.shape), (high + 1).clip(0, atlas.shape)
    if (stop > start).all():
        result[tuple(map(slice, start - low, stop - low))] = atlas[tuple(map(slice, start, stop))]
    return result, grid.cropped(tuple(map(slice, low.tolist(), (high + 1).tolist())))


def _compartments(anatomy: Anatomy, by_regions: bool) -> Array:
    codes, is_cortex = anatomy.tissues.copy(), anatomy.tissues == _CORTEX
    codes[is_cortex & anatomy.on_right] = _RIGHT_CORTEX
    if by_regions:
        codes[is_cortex & (anatomy.regions > 0)] = _CORTICAL_REGIONS
    return codes


def _allowed_parcels(labels: Array, compartments: Array, count: int) -> tuple[Array, list[int]]:
    """Return which parcels each compartment may hold, and the sheets that the atlas divides up."""
    pairs = compartments.astype(np.int64) * count + labels
    sizes = np.bincount(pairs, minlength=_COMPARTMENTS * count).reshape(_COMPARTMENTS, count)
    solid, gray = sizes[1:].sum(0) - sizes[_FLUID], sizes[_GRAY].sum(0)
    is_cortical = (gray > _CORTICAL * solid) & (gray > sizes[_FLUID])
    is_cortical[0] = False
    allowed = np.tile(~is_cortical, (_COMPARTMENTS, 1))
    allowed[_GRAY] = True
    filled = [sheet for sheet in _SHEETS if sizes[sheet, 1:].sum() > sizes[sheet, 0]]
    for sheet in filled:
        allowed[sheet] &= sizes[_SHEETS[sheet]].sum(0) > _STRADDLING * (solid + sizes[_FLUID])
        allowed[sheet, 0] = False
    return allowed, filled


def _nearest(is_source: Array, grid: Grid, points: Array, reach: float) -> Array:
    """Return the flat index of the source nearest each point, or -1 if none is within reach."""
    if not (is_source.any() and len(points)):
        return np.full(len(points), -1)
    sources = is_source.reshape(grid.shape)
    box = bounding_box(sources)
    padded = np.pad(sources[box], 1)
    inner = sources[box].copy()
    for axis in range(3):
        for side in (slice(2, None), slice(None, -2)):
            inner &= padded[tuple(side if other == axis else slice(1, -1) for other in range(3))]
    # The points lie outside the sources, so only their surface can be nearest.
    voxels = np.argwhere(sources[box] & ~inner) + np.array([side.start for side in box])
    tree = KDTree(transform(grid.affine, voxels), balanced_tree=False, compact_nodes=False)
    _, nearest = tree.query(points, distance_upper_bound=reach)
    return np.asarray(np.append(np.ravel_multi_index(tuple(voxels.T), grid.shape), -1)[nearest])
