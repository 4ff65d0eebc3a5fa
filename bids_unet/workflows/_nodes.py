"""A node that jobs can share, and the memory that each kind of node needs."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from nipype import Node

from bids_unet._errors import BidsUnetError
from bids_unet.image._io import count_values, load_image
from bids_unet.utils._locks import locked
from bids_unet.utils._memory import release_memory

# Of the field of view that a brain takes. With less, the header's voxel sizes are wrong.
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.55
# What a larger node leaves behind would add gigabytes to the next. A smaller one's is reused.
_LARGE_GB = 3.0


class SharedNode(Node):
    """Of jobs that reach it together in one work folder, one runs it and the others reuse that."""

    def run(self, updatehash: bool = False) -> Any:
        with locked(Path(f'{self.output_dir()}.lock')):
            result = super().run(updatehash)
        if self.mem_gb > _LARGE_GB:
            release_memory()
        return result


def device_of(node: Any) -> str:
    return str(getattr(node.inputs, 'device', 'cpu'))


class Memory(NamedTuple):
    """In GB, a little above the peaks that benchmarks/scaling.py measures."""

    segmenting: float
    drawing: float


def memory_for(scan: Path, largest_brain_ml: float) -> Memory:
    try:
        image = load_image(scan)
        voxels = count_values(image, 3)
        view_ml = voxels * math.prod(map(float, image.header.get_zooms()[:3])) / 1000
    except BidsUnetError:  # its node will say what is wrong with it
        voxels, view_ml = 0, 0
    share = largest_brain_ml / view_ml if view_ml > 0 else 0
    if not _LEAST_SHARE < share < _MOST_SHARE:
        share = _MOST_SHARE
    # Reading and writing take bytes for each voxel, and labelling for each voxel of the brain.
    segmenting = 0.8 + voxels * max(34, 5 + 210 * share) / 2**30
    return Memory(round(segmenting, 2), round(0.55 + voxels * 32 / 2**30, 2))


def memory_for_section(image: Path) -> float:
    from bids_unet.sections._reading import count_pixels

    return round(0.9 + count_pixels(image) * 8 / 2**30, 2)
