"""Label an aligned scan with a published method.

The method decides what it does in its paper: the mask, the tissues or the structures. Its host
supplies the rest, and is a second opinion.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from bids_unet._quality import Finding
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array
from bids_unet.inference.published._deformation import Deformation
from bids_unet.inference.published._input import (
    as_channels,
    as_network_input,
    gaussian_atlas,
    input_grid,
    peak,
    sum_by_gaussian,
    tissue_rows,
)
from bids_unet.inference.published._preprocessing import clean, require_libraries
from bids_unet.inference.published._qc import check_against_host
from bids_unet.inference.published._sliding_window import average_planes, blend_windows
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.inference.steps._labelling import Labelling, label_voxels, label_within
from bids_unet.inference.steps._segmenter import AlignedScan, Prediction
from bids_unet.models._labels import FIVE_TISSUES
from bids_unet.models._spec import MethodSpec
from bids_unet.models._store import Model
from bids_unet.networks._bayesian import log_joint, run_em

_CHUNK = 100_000


@dataclass(frozen=True)
class MethodResult:
    labelling: Labelling
    findings: tuple[Finding, ...] = ()
    deformation: Deformation | None = None


@torch.no_grad()
def apply_method(model: Model, aligned: AlignedScan, host: Prediction) -> MethodResult:
    """Label a scan with the model's method. Without one, the `host` prediction stands."""
    host_labels = label_voxels(host, model.spec.structures)
    if not (model.spec.method and model.method and host_labels.mask.any()):
        return MethodResult(host_labels)
    spec = model.spec.method.network
    if host_labels.is_supplied and spec.traits.decides == 'mask':
        return MethodResult(host_labels)
    require_libraries(spec, model.spec.name)
    scan = MethodInput(model, spec, aligned, host_labels.mask)
    if spec.traits.decides == 'structures':
        outcome = _bayesian(model.method, scan, host_labels)
    elif spec.traits.decides == 'tissues' or host_labels.is_supplied:
        outcome = MethodResult(_tissues_within(model.method, scan, host, host_labels))
    else:
        outcome = MethodResult(_whole_head(model.method, scan, host))
    findings = check_against_host(outcome.labelling, host_labels, outcome.deformation)
    labelling = replace(outcome.labelling, own_mask=host_labels.own_mask)
    return replace(outcome, labelling=labelling, findings=findings)


class MethodInput:
    """A scan as the method takes it: `voxels` on its own grid, and `image` on the input grid."""

    def __init__(self, model: Model, spec: MethodSpec, aligned: AlignedScan, mask: Array) -> None:
        self.model, self.spec, self.aligned = model, spec, aligned
        scan, alignment = aligned.scan, aligned.alignment
        self.input_grid = input_grid(spec, model.atlas)
        self.grid = self.input_grid.moved(alignment.from_atlas)
        voxels = scan.voxels
        if spec.intensities != 'maximum':
            voxels = aligned.bias.correct(voxels, scan.grid)
        voxels = clean(voxels, scan.grid.spacing / alignment.scale, mask, spec)
        image = geometry.resample(voxels, scan.grid, self.grid)
        if spec.takes_stripped_scans:
            image *= geometry.resample(mask, scan.grid, self.grid) > 0.5
        self.voxels, self.maximum = voxels, peak(image)
        self.image = as_network_input(image, self.maximum, spec)

    def in_windows(self, network: nn.Module) -> Array:
        channels = as_channels(self.image, self.input_grid, self.spec)
        return blend_windows(network, channels, self.spec.window)

    def points(self, where: Array) -> Array:
        return geometry.transform(self.aligned.scan.grid.affine, np.argwhere(where))

    def intensities(self, where: Array) -> Array:
        return as_network_input(self.voxels[where], self.maximum, self.spec)

    def read(self, maps: Array, where: Array) -> Array:
        """Interpolate maps on the input grid at some of the scan's voxels."""
        return geometry.sample_linear(maps, self.grid.voxels_of(self.points(where)))


def _whole_head(network: nn.Module, scan: MethodInput, host: Prediction) -> Labelling:
    """Label a scan within the method's own mask, even where the host sees no brain."""
    aligned, structures = scan.aligned, scan.model.spec.structures
    has_tissues = scan.spec.traits.decides == 'mask+tissues'
    if scan.spec.traits.takes == 'windows':
        maps = scan.in_windows(network).clip(0, 1)
    else:
        maps = average_planes(network, scan.image)[None]
    found = geometry.largest_component(maps.sum(0) > 0.5)
    estimate = Estimate(~found[None], scan.image, scan.grid, found)
    where = host.where | aligned.voxels_near(estimate)
    brain_map = np.zeros(where.shape, np.float32)
    # A sum of maps, or a mean of planes, is no probability: it wavers even where the mask is sure.
    brain_map[where] = (2 * scan.read(maps.sum(0), where) - 0.5).clip(0, 1)
    mask = geometry.largest_component(brain_map > 0.5)
    mask = mask if has_tissues else geometry.fill_holes(mask)

    within = aligned.predict_all(mask, host)
    if not has_tissues:
        return label_within(mask, brain_map, within.probabilities, within.on_right, structures)
    return _divide(scan, scan.read(maps, mask), within, brain_map)


def _tissues_within(
    network: nn.Module, scan: MethodInput, host: Prediction, host_labels: Labelling
) -> Labelling:
    """Label a scan within the host's mask, or the user's."""
    maps = scan.read(scan.in_windows(network), host_labels.mask)
    if host_labels.is_supplied:
        # Where the method sees no brain, it has no tissue to offer.
        maps = maps.clip(0, 1)
        own = host_labels.five_maps if len(maps) == len(FIVE_TISSUES) else host_labels.three_maps
        maps = np.where(maps.sum(0) > 0.5, maps, own)
    kept = host_labels.mask[host.where]
    within = Prediction(host_labels.mask, host.probabilities[:, kept], host.on_right[kept])
    return _divide(scan, maps, within, host_labels.brain_map)


def _divide(scan: MethodInput, tissues: Array, host: Prediction, brain_map: Array) -> Labelling:
    """Share each tissue among its structures as the host does. `host.where` is the mask."""
    structures = scan.model.spec.structures
    rows = np.array(tissue_rows(structures, len(tissues)))
    tissues = (tissues + 1e-9) * np.isin(range(len(tissues)), rows)[:, None]
    probabilities = host.probabilities + np.float32(1e-12)
    for row in np.unique(rows):
        probabilities[rows == row] *= tissues[row] / probabilities[rows == row].sum(0)
    probabilities /= probabilities.sum(0)
    winners = rows[:, None] == tissues.argmax(0)
    return label_within(host.where, brain_map, probabilities, host.on_right, structures, winners)


def _bayesian(network: nn.Module, scan: MethodInput, host_labels: Labelling) -> MethodResult:
    """Label each of the scan's own voxels by equation 9 of Dalca et al."""
    model, aligned, structures = scan.model, scan.aligned, scan.model.spec.structures
    atlas = gaussian_atlas(scan.spec, model.atlas, structures).to(model.device)
    velocity, *statistics = network(torch.from_numpy(scan.image)[None, None].to(atlas), atlas)
    deformation = Deformation(aligned.scan, aligned.alignment.from_atlas, scan.input_grid, velocity)
    points = deformation.to_atlas(scan.points(host_labels.mask))
    intensities = torch.from_numpy(scan.intensities(host_labels.mask))[None]
    gaussians = scan.spec.gaussian_of_classes(structures)
    means, variances = (statistic.cpu() for statistic in statistics)
    if steps := scan.spec.em_steps:
        some = slice(None, None, 1 + len(points) // _CHUNK)
        priors = sum_by_gaussian(model.atlas.prior(points[some])[:-1], gaussians)
        means, variances = run_em(intensities[:, some], priors, means, variances, steps)
    means, variances = means[:, gaussians], variances[:, gaussians]

    posterior = np.empty((len(structures) + 1, len(points)), np.float32)
    for start in range(0, len(points), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        priors = torch.from_numpy(model.atlas.prior(points[chunk])[None, :-1])
        posterior[:, chunk] = log_joint(intensities[:, chunk], priors, means, variances)[0].softmax(
            0
        )
    winners = np.arange(len(posterior))[:, None] == posterior.argmax(0)
    labelling = label_within(
        host_labels.mask, host_labels.brain_map, posterior, points[:, 0] > 0, structures, winners
    )
    return MethodResult(labelling, deformation=deformation)
