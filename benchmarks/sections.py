"""Accuracy, time and memory of `bids-unet sections`.

python benchmarks/sections.py [accuracy] [speed] [large] [--model NAME_OR_DIR]
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps

from common import DATA, print_header, print_row, run_app
from section_data import UNSCORED, real_sections, reference_of, region_dices, turned

PLANES = ('coronal', 'sagittal')
# The angle, and how the image is changed. Corners are filled with black, unlike the slide.
CHANGES = {
    'As given': (0, None),
    '+20°': (20, None),
    '-20°': (-20, None),
    '90°': (90, None),
    '180°': (180, None),
    'Grey and inverted': (0, lambda picture: ImageOps.invert(picture.convert('L'))),
}


def accuracy(folder, options):
    print_header('Images', 'Coronal', 'Sagittal', 'Flagged, of 21')
    for number, (name, (degrees, change)) in enumerate(CHANGES.items()):
        images, out = folder / f'in{number}', folder / f'out{number}'
        images.mkdir()
        for path in real_sections(DATA, '*'):
            picture = turned(Image.open(path), degrees, 0)
            (change(picture) if change else picture).save(images / f'{path.stem}.tif')
        run_app('sections', images, '-o', out, *options)
        rows = csv.DictReader((out / 'sections_group.tsv').open(), delimiter='\t')
        means = [mean_dice(plane, degrees, out) for plane in PLANES]
        print_row(name, *means, sum(row['verdict'] != 'pass' for row in rows))


def mean_dice(plane, degrees, out):
    dices = []
    for path in real_sections(DATA, plane):
        reference = turned(reference_of(path), degrees, UNSCORED)
        dices += region_dices(reference, Image.open(out / f'{path.stem}_dseg.png'))
    return float(np.mean(dices))


def speed(folder, options):
    paths = real_sections(DATA, 'coronal')
    one = run_app('sections', paths[0], '-o', folder / 'one', *options).seconds
    every = run_app('sections', *paths, '-o', folder / 'all', *options).seconds
    print(f'One section: {one:.1f} s. Each further one: {(every - one) / (len(paths) - 1):.2f} s.')


def large(folder, options):
    path = real_sections(DATA, 'coronal')[7]
    picture = Image.open(path).resize((20_000, 15_000), Image.Resampling.NEAREST)
    picture.save(folder / 'colour.jpg')
    picture.save(folder / 'colour-8.png', compress_level=1)
    deep = np.asarray(picture) * np.uint16(257)
    tifffile.imwrite(folder / 'colour-16.ome.tif', deep, photometric='rgb', tile=(512, 512))
    del picture, deep
    print_header('20,000 x 15,000', 'Seconds', 'Peak GB', 'Dice')
    Image.MAX_IMAGE_PIXELS = None
    for file in sorted(folder.glob('colour*')):
        run = run_app('sections', file, '-o', folder / 'large', *options)
        labels = Image.open(folder / 'large' / f'{file.name.partition(".")[0]}_dseg.png')
        reference = reference_of(path)
        dices = region_dices(reference, labels.resize(reference.size, Image.Resampling.NEAREST))
        print_row(file.name, f'{run.seconds:.1f}', f'{run.peak_gb:.2f}', float(np.mean(dices)))


PARTS = {part.__name__: part for part in (accuracy, speed, large)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument('parts', nargs='*', default=list(PARTS))
parser.add_argument('--model', default='mouse-sections')
arguments = parser.parse_args()
for part in arguments.parts:
    with tempfile.TemporaryDirectory() as scratch:
        PARTS[part](Path(scratch), ['--model', arguments.model])
