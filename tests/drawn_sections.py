"""A drawn section, for the tests that need no real one."""

import numpy as np
from PIL import Image


def drawn_section(seed=0, shape=(240, 320)):
    """Its colours on a pale slide, and its labels: 3 in a shell of 1."""
    rng = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing='ij')
    reach = np.hypot(x / 0.8, y / 0.7)
    labels = np.select([reach < 0.55, reach < 1], [3, 1]).astype(np.uint8)
    stain = np.array([0, 0.8, 0, 0.45])[labels] * rng.uniform(0.7, 1.2, shape)
    colours = 245 - stain[..., None] * [110, 170, 210] + rng.normal(0, 1, (*shape, 3))
    return colours.clip(0, 255).astype(np.uint8), labels


def write_labelled_sections(folder, count=2):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        colours, labels = drawn_section(number)
        Image.fromarray(colours).save(folder / f's{number}.png')
        Image.fromarray(labels).save(folder / f's{number}_labels.png')
    (folder / 'labels.tsv').write_text('index\tname\n1\tShell\n3\t<b>Core</b>\n')
    return folder
