"""Turn a drawn head into scans: as a scanner would take it, and then spoiled to some degree."""

import numpy as np
from scipy import ndimage

import corruptions
from bids_unet.training.augmentation._patch import smooth_field

_GRAY = 2  # its code among the five tissues


class SyntheticRun(corruptions.Run):
    def __init__(self, head, mm_per_unit, rng):
        self.rng, self.options, self.unit = rng, {}, mm_per_unit
        self.values, five, sizes = _acquire(head, rng)
        self.affine = np.diag([*(sizes * mm_per_unit), 1])
        self.reference, self.gray = five > 0, five == _GRAY
        self.level = np.median(self.values[self.reference])

    def field(self, wavelength):
        """Draw a smooth random field, whose wavelength is in atlas units."""
        sizes = np.linalg.norm(self.affine[:3, :3], axis=0) / self.unit
        return smooth_field(self.values.shape, wavelength / sizes, self.rng)


def _acquire(head, rng):
    """Perhaps take thick slices or large voxels, and cover only a slab."""
    axis, steps = rng.choice(3, p=(0.1, 0.5, 0.4)), np.ones(3, int)
    if rng.random() < 0.15:
        steps[:] = 2
    if rng.random() < 0.35:
        steps[axis] = max(round(rng.uniform(3, 9) / head.spacing), 2)
    every = tuple(slice(step // 2, None, step) for step in steps)
    values, five = ndimage.uniform_filter(head.values, steps)[every], head.five[every]
    if rng.random() < 0.2:
        (filled,) = np.nonzero(np.moveaxis(five, axis, 0).any((1, 2)))
        count = max(round(rng.uniform(0.35, 0.9) * len(filled)), 8)
        start = filled[0] + round(rng.uniform(0.2, 0.8) * max(len(filled) - count, 0))
        values, five = (one.take(range(start, start + count), axis) for one in (values, five))
    return values.copy(), five, steps * head.spacing


def flat_brain(run):
    """Take the contrast out of the brain, as in a field map or an infant."""
    flat = run.level * (1 + run.rng.uniform(0, 0.1) * run.field(20))
    noise = run.rng.normal(0, run.rng.uniform(0.01, 0.08) * run.level, run.values.shape)
    share = run.rng.uniform(0.7, 1.1) * run.reference
    run.values = (run.values + share * (flat - run.values) + noise).clip(0)


def another_contrast(run):
    knots = np.linspace(0, 2, 6) * run.level
    levels = [0, *run.rng.uniform(0.1, 1.5, 5) * run.level]
    run.values = np.interp(run.values, knots, levels)


def faint_skull(run):
    """Fill the dark gap round the brain, so that the head continues it."""
    near = ndimage.uniform_filter(run.reference.astype(np.float32), run.rng.integers(5, 20)) > 0.01
    filled = run.level * (1 + 0.15 * run.field(6))
    where = near & ~run.reference & (run.field(70) > run.rng.uniform(-1.5, 0.3))
    run.values = np.where(where, filled, run.values)


def large_lesion(run):
    centre = run.rng.uniform(-0.6, 0.6, 3)[:, None, None, None]
    distance = np.linalg.norm(run.position() - centre, axis=0) * np.exp(0.15 * run.field(30))
    inside = run.reference & (distance < run.rng.uniform(0.4, 1))
    lesion = run.level * run.rng.uniform(0.05, 2.5) * np.exp(0.3 * run.field(8))
    run.values = np.where(inside, lesion, run.values)


def distortion(run):
    """Move the brain and its labels along one axis, far beyond what training shows."""
    axis = run.rng.integers(3)
    size = np.linalg.norm(run.affine[:3, axis]) / run.unit
    places = np.indices(run.values.shape, np.float32)
    places[axis] += run.rng.uniform(5, 22) / size * run.field(60)
    density = np.gradient(places[axis], axis=axis).clip(0)
    run.values = ndimage.map_coordinates(run.values, places, order=1) * density
    run.reference, run.gray = (
        ndimage.map_coordinates(one, places, order=0) for one in (run.reference, run.gray)
    )


def no_brain(run):
    """Put a phantom in the head's place."""
    matter = run.level * (1 + run.rng.uniform(0, 0.5) * run.field(run.rng.uniform(4, 40)))
    reach = np.linalg.norm(run.position(), run.rng.uniform(2, 4), axis=0)
    run.values = matter.clip(0) * (reach < run.rng.uniform(0.9, 1.3))
    run.values += np.abs(run.rng.normal(0, 0.03 * run.level, run.values.shape))
    run.reference, run.gray = np.zeros((2, *run.values.shape), bool)


def _in_part(corrupt):
    """Let a corruption of the intensities have any strength, from slight to its own."""

    def weakened(run):
        before, share = run.values.copy(), min(run.rng.uniform(0.3, 1.4), 1)
        corrupt(run)
        run.values = before + share * (run.values - before)

    weakened.__name__ = corrupt.__name__
    return weakened


SPOILERS = (
    *map(_in_part, (corruptions.noise, corruptions.shading, corruptions.ghosts, corruptions.blur)),
    *(corruptions.signal_void, corruptions.lost_slices, corruptions.inversion),
    *(corruptions.wrong_orientation, corruptions.stretched_header, corruptions.wrapping),
    *(flat_brain, another_contrast, faint_skull, large_lesion, distortion),
)


def spoil(run):
    """Apply up to two spoilers, and return their names."""
    if run.rng.random() < 0.04:
        chosen = [no_brain]
    else:
        count = run.rng.choice(3, p=(0.25, 0.45, 0.3))
        chosen = run.rng.choice(SPOILERS, count, replace=False)
    for spoiler in chosen:
        spoiler(run)
    return [spoiler.__name__ for spoiler in chosen]
