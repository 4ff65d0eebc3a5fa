"""The Bayesian method's deformation, as images that ANTs applies."""

from dataclasses import dataclass
from functools import cached_property

import nibabel as nb
import numpy as np
import torch

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._scan import Scan, affine_in_mm
from bids_unet.networks._bayesian import STRIDE, integrate

_RAS_TO_LPS = np.array([-1, -1, 1], np.float32)
_COARSEST = 2.0  # of a written field, in atlas units
_MOST_SIDE = 160


@dataclass(frozen=True)
class Deformation:
    """The map from a scan's points to the atlas: an affine transform, then exp(velocity)."""

    scan: Scan
    from_atlas: Array
    input_grid: Grid  # in atlas space
    velocity: torch.Tensor  # as the network gives it

    def to_atlas(self, points: Array) -> Array:
        return self._displace(geometry.transform(np.linalg.inv(self.from_atlas), points), 1)

    def to_scan(self, points: Array) -> Array:
        return geometry.transform(self.from_atlas, self._displace(points, -1))

    @cached_property
    def determinants(self) -> Array:
        """The determinants of the Jacobian of exp(velocity), on its own lattice."""
        slopes = np.stack([np.gradient(self._displacements[1], axis=n) for n in (1, 2, 3)], -1)
        return np.asarray(np.linalg.det(np.moveaxis(slopes, 0, -2) + np.eye(3)))

    def jacobian(self) -> nb.Nifti1Image:
        to_lattice = np.linalg.inv(self.from_atlas @ self._lattice.affine)
        voxels = self.scan.grid.moved(to_lattice).points()
        return self.scan.image_of(1 + geometry.sample_linear(self.determinants - 1, voxels))

    def atlas_to_scan(self) -> nb.Nifti1Image:
        """Return the ITK displacement field that brings the atlas onto the scan.

        To resample an image, ANTs wants the opposite map of points.
        """
        to_world = self._to_world()
        low, high = self.scan.grid.moved(to_world).bounds()
        unit = np.cbrt(abs(np.linalg.det(to_world @ self.from_atlas)))
        # ANTs takes points beyond a field to stay put, so it covers the whole scan.
        spacing = max(_COARSEST * unit, (high - low).max() / _MOST_SIDE)
        grid = Grid.around(low - spacing, high + spacing, spacing)
        return _itk_field(grid, self.to_atlas(grid.moved(np.linalg.inv(to_world)).points()))

    def scan_to_atlas(self) -> nb.Nifti1Image:
        grid = Grid.around(*self.input_grid.bounds(), _COARSEST)
        return _itk_field(grid, geometry.transform(self._to_world(), self.to_scan(grid.points())))

    @cached_property
    def _displacements(self) -> dict[int, Array]:
        return {sign: integrate(sign * self.velocity)[0].cpu().numpy() for sign in (1, -1)}

    @property
    def _lattice(self) -> Grid:
        scaled = self.input_grid.affine @ geometry.make_affine(STRIDE * np.eye(3))
        return Grid(tuple(self.velocity.shape[2:]), scaled)

    def _displace(self, points: Array, sign: int) -> Array:
        steps = geometry.sample_linear(self._displacements[sign], self._lattice.voxels_of(points))
        return np.asarray(points + np.moveaxis(steps, 0, -1) * self._lattice.spacing, np.float32)

    def _to_world(self) -> Array:
        """Return the affine from the scan's corrected space to its header's, for other tools."""
        original, linear = self.scan.original, self.scan.linear
        centred = geometry.make_affine(linear, linear @ (1 - np.array(original.shape[:3])) / 2)
        return np.asarray(affine_in_mm(original, self.scan.name) @ np.linalg.inv(centred))


def _itk_field(grid: Grid, reached: Array) -> nb.Nifti1Image:
    vectors = (reached - grid.points()) * _RAS_TO_LPS
    image = nb.Nifti1Image(vectors[:, :, :, None].astype(np.float32), grid.affine)
    image.set_qform(grid.affine, 'scanner')
    image.set_sform(grid.affine, 'scanner')
    image.header.set_intent('vector')
    image.header.set_xyzt_units('mm')
    return image
