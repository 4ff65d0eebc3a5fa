"""Score models of the dog and the pig on templates of those species that they did not train on.

python benchmarks/own_templates.py [--dog MODEL...] [--pig MODEL...] [--pictures FOLDER]

The dog's reference is the brain of its T2w template, with its holes filled. The pig's template is
stripped and has no labels, so its mask is compared with all that is above 0, which takes in a
blurred rim. Judge its labels by the pictures.
"""

import argparse
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.processing import resample_from_to
from PIL import Image
from scipy import ndimage

import bids_unet
from bids_unet.image._orientation import linear_of
from bids_unet.image._scan import read_scan
from bids_unet.reports._mosaic import Mosaic, stacked
from common import DATA, dice, print_header, print_row

# The image to segment, and the stripped one that is its reference.
TEMPLATES = {
    'dog': ('hard/dog/head_T2w.nii.gz', 'hard/dog/brain_T2w.nii.gz'),
    'pig': ('hard/pig/malbert_T1w.nii.gz', 'hard/pig/malbert_T1w.nii.gz'),
}


def reference_of(stripped, image):
    shown = resample_from_to(nb.squeeze_image(stripped), nb.squeeze_image(image), order=0)
    return nb.Nifti1Image(np.uint8(ndimage.binary_fill_holes(shown.get_fdata() > 0)), image.affine)


def draw(image, result, path):
    scan = read_scan(image).with_linear(linear_of(result.orientation, result.voxel_size))
    mosaic = Mosaic(scan.values_of(result.mask) > 0, scan.grid.spacing)
    plain = mosaic.scan(scan.voxels).convert('RGBA')
    tissues = mosaic.regions(scan.values_of(result.tissue5)).convert('RGBA')
    stacked([plain, Image.alpha_composite(plain, tissues)]).save(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for species in TEMPLATES:
        parser.add_argument(f'--{species}', nargs='*', default=[species], metavar='MODEL')
    parser.add_argument('--pictures', type=Path, metavar='FOLDER')
    arguments = parser.parse_args()
    print_header('Model', 'Mask Dice', 'Mask, ml', 'Reference', 'GM', 'WM', 'CSF', 'Verdict')
    for species, names in TEMPLATES.items():
        image, stripped = (nb.load(DATA / name) for name in names)
        reference = reference_of(stripped, image)
        for model in getattr(arguments, species):
            result = bids_unet.segment(image, species=species, model=model)
            mask, *tissues = (f'{one.mm3 / 1000:.1f}' for one in result.volumes[:4])
            ml = reference.get_fdata().sum() * np.prod(result.voxel_size) / 1000
            scores = (float(dice(result.mask, reference)), mask, f'{ml:.1f}', *tissues)
            print_row(model, *scores, ' '.join([result.verdict, *result.reasons]))
            if arguments.pictures:
                draw(image, result, arguments.pictures / f'{Path(model).name}.png')


if __name__ == '__main__':
    main()
