"""A node that jobs can share, and the memory that each kind of node needs."""

from pathlib import Path
from typing import Any, NamedTuple

from nipype import Node

from bids_unet._errors import BidsUnetError
from bids_unet._image_files import count_values, load_image
from bids_unet._locks import locked


class SharedNode(Node):
    """Of jobs that reach it together in one work folder, one runs it and the others reuse that."""

    def run(self, updatehash: bool = False) -> Any:
        with locked(Path(f'{self.output_dir()}.lock')):
            return super().run(updatehash)


class Memory(NamedTuple):
    """Above the peaks that benchmarks/scaling.py measures, even if the brain fills the scan."""

    base_gb: float
    bytes_per_voxel: float

    def gigabytes_for(self, scan: Path) -> float:
        try:
            voxels = count_values(load_image(scan), 3)
        except BidsUnetError:  # its node will say what is wrong with it
            voxels = 0
        return round(self.base_gb + self.bytes_per_voxel * voxels / 2**30, 2)


SEGMENTING = Memory(1.0, 110)
DRAWING = Memory(0.6, 50)
