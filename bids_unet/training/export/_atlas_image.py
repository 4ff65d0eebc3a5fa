"""The atlas as an image, which gives a Bayesian model's deformations a space to refer to."""

from pathlib import Path

import nibabel as nb
import numpy as np

from bids_unet.image._io import save_image
from bids_unet.models._atlas import Atlas
from bids_unet.models._labels import Structures
from bids_unet.utils._files import write_tsv


def write_atlas_image(folder: Path, atlas: Atlas, structures: Structures) -> None:
    """Write each voxel's likeliest structure. An atlas unit is written as a millimetre."""
    image = nb.Nifti1Image(atlas.probabilities.argmax(0).astype(np.uint8), atlas.grid.affine)
    image.set_qform(atlas.grid.affine, 'aligned')
    image.header.set_xyzt_units('mm')
    save_image(image, folder / 'atlas_dseg.nii.gz')
    write_tsv(folder / 'atlas_dseg.tsv', ('index', 'name'), enumerate(structures, 1))
