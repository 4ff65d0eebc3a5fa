"""What differs between two scans of one head, for the benchmark and the tests."""

import nibabel as nb
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

DEGREES = 10
BIAS = 0.2  # the log gain, from the brain's middle to its edge
NOISE = 0.03  # of the brain's median


def disturbed(image, mask, seed):
    """Turn a scan about a random axis, resample it, and add a bias field and Rician noise."""
    rng, image = np.random.default_rng(seed), nb.squeeze_image(image)
    values, mask = image.get_fdata(dtype=np.float32), np.asarray(mask.dataobj) > 0
    level, sizes = np.median(values[mask]), nb.affines.voxel_sizes(image.affine)
    (box,) = ndimage.find_objects(np.uint8(mask))
    low, high = np.array([[side.start, side.stop] for side in box]).T
    middle, radii = (low + high) / 2, (high - low) / 2

    x, y, z = (
        (axis - m) / r
        for axis, m, r in zip(np.indices(mask.shape, sparse=True), middle, radii, strict=True)
    )
    a, b, c, curvature = _direction(rng, 4)
    values = values * np.float32(
        np.exp(BIAS * (a * x + b * y + c * z + curvature * (x * x + y * y + z * z)).clip(-2, 2))
    )

    turn = Rotation.from_rotvec(DEGREES * _direction(rng, 3), degrees=True).as_matrix()
    matrix = turn * sizes / sizes[:, None]
    # The view grows where the brain would otherwise turn out of it.
    reach = np.abs(np.linalg.inv(matrix)) @ radii
    before, after = (
        np.ceil(gap).clip(0).astype(int) for gap in (reach - middle, middle + reach - mask.shape)
    )
    offset = middle - matrix @ (middle + before)
    values = ndimage.affine_transform(values, matrix, offset, tuple(before + mask.shape + after))

    real, imaginary = NOISE * level * rng.standard_normal((2, *values.shape), np.float32)
    return nb.Nifti1Image(np.hypot(values.clip(0) + real, imaginary), image.affine)


def volume_changes(first, second):
    """Return the changes in the volumes of the brain, GM and WM, in percent."""
    before, after = (
        np.array([one.mm3 for one in result.volumes[:3]]) for result in (first, second)
    )
    return 100 * (after / before - 1)


def _direction(rng, dimensions):
    vector = rng.normal(size=dimensions)
    return vector / np.linalg.norm(vector)
