"""Ways to corrupt a run, and images that hold no brain."""

import nibabel as nb
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import scoring

OTHER_SPECIES = {
    'homo sapiens': 'chimpanzee',
    'macaca mulatta': 'human',
    'callithrix jacchus': 'rat',
    'rattus norvegicus': 'marmoset',
    'mus musculus': 'rat',
}


def gray_matter_of(scan):
    """Return the reference's gray matter as 1 and what `gm` leaves unscored as -1, or None."""
    try:
        return scoring.gray_matter(
            np.asarray(scan.reference('desc-regions_dseg').dataobj).squeeze()
        )
    except FileNotFoundError:
        return None


class Run:
    """A scan with its reference mask and options, to be changed by one of `CORRUPTIONS`."""

    def __init__(self, scan, seed):
        image = nb.squeeze_image(nb.load(scan.path))
        self.values, self.affine = image.get_fdata(dtype=np.float32), image.affine
        self.reference = np.asarray(scan.reference().dataobj).squeeze() > 0
        self.gray = gray_matter_of(scan)
        self.options = {'species': scan.species, 'contrast': scan.contrast}
        self.rng = np.random.default_rng(seed)
        self.level = np.median(self.values[self.reference])

    @property
    def image(self):
        return nb.Nifti1Image(np.float32(self.values), self.affine)

    def position(self):
        """Return each voxel's position, from -1 to 1 across the brain along each stored axis."""
        (box,) = ndimage.find_objects(np.uint8(self.reference))
        axes = [
            (2 * np.arange(size) - side.start - side.stop) / (side.stop - side.start)
            for size, side in zip(self.values.shape, box, strict=True)
        ]
        return np.float32(np.meshgrid(*axes, indexing='ij'))

    def along_any_direction(self):
        direction = self.rng.normal(size=3)
        return np.tensordot(direction / np.linalg.norm(direction), self.position(), 1)


def noise(run):
    real, imaginary = run.rng.normal(0, run.level * run.rng.uniform(0.3, 1), (2, *run.values.shape))
    run.values = np.hypot(run.values + real, imaginary)


def shading(run):
    run.values *= np.exp(run.rng.uniform(1.5, 3) * run.along_any_direction().clip(-1.5, 1.5))
    run.values += np.abs(run.rng.normal(0, 0.1 * run.level, run.values.shape))


def signal_void(run):
    centre = run.rng.choice([-0.45, 0.45], 3)[:, None, None, None]
    distance = np.linalg.norm(run.position() - centre, axis=0)
    run.values *= (8 * (distance - run.rng.uniform(0.5, 1))).clip(0, 1)


def lost_slices(run):
    run.values *= run.position()[run.rng.integers(3)] < run.rng.uniform(0.1, 0.6)


def ghosts(run):
    axis = run.rng.integers(3)
    shift = int(run.values.shape[axis] * run.rng.uniform(0.15, 0.5))
    run.values += run.rng.uniform(0.4, 1) * np.roll(run.values, shift, axis)


def wrapping(run):
    axis = run.rng.integers(3)
    shift = int(run.values.shape[axis] * run.rng.uniform(0.25, 0.5))
    run.values, run.reference = (np.roll(one, shift, axis) for one in (run.values, run.reference))
    if run.gray is not None:
        run.gray = np.roll(run.gray, shift, axis)


def blur(run):
    sizes = nb.affines.voxel_sizes(run.affine)
    width = (run.reference.sum() * sizes.prod()) ** (1 / 3)
    run.values = ndimage.gaussian_filter(run.values, run.rng.uniform(0.02, 0.06) * width / sizes)


def inversion(run):
    run.values = (2 * run.level - run.values).clip(0)


def stretched_header(run):
    run.affine = run.affine @ np.diag([*run.rng.permutation([run.rng.uniform(1.4, 2.2), 1, 1]), 1])


def wrong_orientation(run):
    turn = Rotation.from_euler(run.rng.choice(list('xyz')), run.rng.choice([90, 180]), True)
    run.affine = nb.affines.from_matvec(turn.as_matrix()) @ run.affine
    run.options['orientation'] = 'header'


def wrong_contrast(run):
    run.options['contrast'] = 'T2w' if run.options['contrast'] == 'T1w' else 'T1w'


def wrong_species(run):
    run.options['species'] = OTHER_SPECIES[run.options['species']]


CORRUPTIONS = (
    *(noise, shading, signal_void, lost_slices, ghosts, wrapping, blur, inversion),
    *(stretched_header, wrong_orientation, wrong_contrast, wrong_species),
)


def brainless_images(head, reference):
    """Make images of a human head's size without a brain. The neck is cut from `head`."""
    rng, shape = np.random.default_rng(0), (96, 112, 96)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing='ij')
    oval, radius = np.sqrt(x**2 + y**2 + (1.15 * z) ** 2), np.hypot(x, y)
    clouds = ndimage.gaussian_filter(rng.normal(size=shape), 2.5)
    clouds /= clouds.std()
    rods = (np.sin(14 * x) > 0.5) & (np.sin(14 * y) > 0.5)
    volumes = {
        'noise': rng.random(shape),
        'clouds': (clouds + 3).clip(0),
        'water phantom': 1.0 * (oval < 0.75),
        'rod phantom': (radius < 0.75) * (abs(z) < 0.7) * (1 - 0.8 * rods),
        'layered phantom': np.select([oval < t for t in (0.6, 0.74, 0.8, 0.9)], [1, 0.6, 0.1, 1.3]),
        'textured phantom': (oval < 0.75) * (0.8 + 0.2 * np.sign(clouds)),
        'drawn thigh': np.select([radius < t for t in (0.1, 0.18, 0.7, 0.85)], [1.5, 0.1, 0.6, 1.6])
        * (1 + 0.1 * clouds),
    }
    images = {
        name: nb.Nifti1Image(
            np.float32(np.abs(values + rng.normal(0, 0.02, shape))), np.diag([2, 2, 2, 1])
        )
        for name, values in volumes.items()
    }
    head, reference = nb.as_closest_canonical(head), nb.as_closest_canonical(reference)
    lowest = np.flatnonzero(np.asarray(reference.dataobj).any((0, 1)))[0]
    return images | {'neck': head.slicer[:, :, :lowest]}
