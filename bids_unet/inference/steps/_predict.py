"""Run a network on one image, and read it at any number of points."""

import numpy as np
import torch

from bids_unet.image._geometry import Array
from bids_unet.networks._point_unet import PointUNet
from bids_unet.utils._threads import map_in_threads

# Few enough that the head's activations stay in the CPU's cache.
_CHUNK = 16384


@torch.inference_mode()
def predict(
    network: PointUNet, image: Array, prior: Array | None, voxels: Array, intensities: Array
) -> tuple[Array, Array]:
    """Predict the probabilities (class, point) at `voxels`, and that of the last output."""
    device = next(network.parameters()).device

    def batch_of(array: Array) -> torch.Tensor:
        return torch.from_numpy(np.asarray(array, np.float32))[None].to(device)

    encoding = network.encode(batch_of(image[None]), None if prior is None else batch_of(prior))
    probabilities = np.empty((network.classifier.out_features - 1, len(voxels)), np.float32)
    last = np.empty(len(voxels), np.float32)

    @torch.inference_mode()  # which holds for one thread
    def classify(start: int) -> None:
        chunk = slice(start, start + _CHUNK)
        points = batch_of(voxels[chunk]), batch_of(intensities[chunk])
        logits = network.classify(encoding, *points)[0].T.contiguous()
        probabilities[:, chunk] = logits[:-1].softmax(0).cpu().numpy()
        last[chunk] = logits[-1].sigmoid().cpu().numpy()

    map_in_threads(classify, range(0, len(voxels), _CHUNK))
    return probabilities, last
