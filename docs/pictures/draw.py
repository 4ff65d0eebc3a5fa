"""Draw the manual's pictures with bids-unet itself. credits.md gives each image's terms.

python docs/pictures/draw.py [human] [pages] [animals] [augmentation] [training]

`human` and `pages` show the human model's results. The images come from BIDS_UNET_TEST_DATA, and
`pages` needs the extra `test`, Chromium and chromedriver.
"""

import io
import os
import sys
import tempfile
from pathlib import Path

sys.path.extend(str(Path(__file__).absolute().parents[2] / n) for n in ('benchmarks', 'tests'))

import nibabel as nb
import numpy as np
from PIL import Image

import bids_unet
from bids_unet.cli._main import main
from bids_unet.image._geometry import Grid
from bids_unet.image._orientation import linear_of
from bids_unet.image._scan import read_scan
from bids_unet.reports._legends import LEGENDS
from bids_unet.reports._mosaic import Mosaic, stacked, write_on
from bids_unet.training.augmentation._pipeline import Augmenter
from bids_unet.training.recipe._augmentation import NO_AUGMENTATION, STEP_NAMES, SyntheticHead
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.training.sources._atlas import build_cohort
from bids_unet.training.sources._find import find_sources
from bids_unet.training.sources._load import load_source
from bids_unet.utils._files import write_json, write_tsv
from bids_unet.utils._memory import tune_memory
from common import DATA

HERE = Path(__file__).parent
ANIMALS = {
    'chimpanzee': 'templateflow/tpl-ChimpYerkes29/tpl-ChimpYerkes29_res-2_T1w.nii.gz',
    'macaque': 'templateflow/tpl-NMT2Sym/tpl-NMT2Sym_T1w.nii.gz',
    'marmoset': 'templateflow/tpl-MarmosetRIKEN25/tpl-MarmosetRIKEN25_res-2_T1w.nii.gz',
    'rat': 'bids/rodents/sub-nirodents/anat/sub-nirodents_T2w.nii.gz',
    'mouse': 'bids/rodents/sub-sammba/anat/sub-sammba_T2w.nii.gz',
}
HUMAN = 'templateflow/tpl-MNI152NLin2009cSym/tpl-MNI152NLin2009cSym_res-1_T1w.nii.gz'
# These need label maps, or change nothing that one slice of a symmetric template can show.
_NOT_DRAWN = ('synthesis', 'mirroring', 'misalignment')
_TILE, _COLUMNS, _TRIES = 192, 8, 4


def save(picture, name, width=1200):
    picture = picture.convert('RGB')
    picture.thumbnail((width, 4 * width), Image.Resampling.LANCZOS)
    picture.save(HERE / f'{name}.webp', quality=65, method=6)


def draw_result(species, path):
    """Draw a row of the report's slices with the mask, above a row with the tissues."""
    image = nb.load(DATA / path)
    result = bids_unet.segment(image, species=species)
    print(f'{species}: {result.verdict}', *result.warnings)
    scan = read_scan(image).with_linear(linear_of(result.orientation, result.voxel_size))
    mosaic = Mosaic.in_one_row(scan.values_of(result.mask) > 0, scan.grid.spacing)
    plain, rows = mosaic.scan(scan.voxels).convert('RGBA'), []
    for kind, labels in (('mask', result.mask), ('tissues', result.tissue5)):
        outlines = mosaic.outlines(scan.values_of(labels), LEGENDS[kind])
        rows.append(Image.alpha_composite(plain, outlines.convert('RGBA')))
    save(stacked(rows), species, width=1400)


def human(_):
    draw_result('human', HUMAN)


def animals(_):
    for species, path in ANIMALS.items():
        draw_result(species, path)


def pages(folder):
    """Photograph the pages of a made-up study: the template at eight sizes, one of them cut."""
    from browser import Browser
    from helpers import write_dataset

    head, scans = nb.load(DATA / HUMAN).slicer[::2, ::2, ::2], {}
    for number, scale in enumerate(np.random.default_rng(0).normal(0.93, 0.02, 8), 1):
        image = nb.Nifti1Image(np.float32(head.dataobj), np.diag([*[scale] * 3, 1]) @ head.affine)
        name = f'sub-{number:02}'
        scans[f'{name}/anat/{name}_T1w.nii.gz'] = image.slicer[..., : 50 if number == 5 else None]
    dataset, out = write_dataset(folder / 'bids', scans), folder / 'out'
    write_json(dataset / 'dataset_description.json', {'Name': 'Made up', 'BIDSVersion': '1.10.0'})
    rows = [(path.split('/')[0], 'homo sapiens') for path in scans]
    write_tsv(dataset / 'participants.tsv', ['participant_id', 'species'], rows)
    for level in ('participant', 'group'):
        assert main([str(dataset), str(out), level]) == 0
    browser = Browser(folder)
    try:
        for name, page, height in (
            ('report', 'sub-01.html', 1250),
            ('group', 'group.html', 1250),
            ('rating', 'group_rating.html', 820),
        ):
            browser.driver.set_window_size(1200, height)
            browser.open(out / page)
            save(Image.open(io.BytesIO(browser.driver.get_screenshot_as_png())), name, width=1000)
    finally:
        browser.driver.quit()


def augmentation(_):
    """Apply each step alone to the chimpanzee's template, at the strength of its defaults."""
    recipe, _ = recipe_named('chimpanzee')
    sources = [load_source(files, recipe) for files in find_sources(recipe, None, download=False)]
    cohort = build_cohort(sources, recipe.structures)
    augmenter, window = Augmenter(cohort, recipe), Grid.centred(np.zeros(3), (112, 112, 24), 2.0)

    # The template has a head, which this step would mostly keep.
    always_replaced = SyntheticHead(probability=0, replace=1)
    unused = NO_AUGMENTATION.model_copy(update={'synthetic_head': always_replaced})

    def middle_slice(steps, seed):
        settings = unused.with_probabilities(dict.fromkeys(steps, 1.0))
        sample = augmenter.sample(
            cohort.sources[0], window, settings, np.random.default_rng(seed), may_misorient=True
        )
        return sample.patch.image[..., 12].T[::-1]

    plain = middle_slice([], 0)
    slices = {'none': plain}
    for step in (name for name in STEP_NAMES if name not in _NOT_DRAWN):
        # A random draw may miss this slice, so the one that changes it most is shown.
        draws = [middle_slice([step], seed) for seed in range(_TRIES)]
        slices[step] = max(draws, key=lambda values: np.abs(values - plain).mean())
    sheet = Image.new('L', (_COLUMNS * _TILE, -(-len(slices) // _COLUMNS) * _TILE))
    for number, (name, values) in enumerate(slices.items()):
        levels = np.uint8(255 * (values / max(1.6, np.percentile(values, 99))).clip(0, 1))
        tile = Image.fromarray(levels).resize((_TILE, _TILE), Image.Resampling.BICUBIC)
        write_on(tile, name, (4, 4))
        sheet.paste(tile, (number % _COLUMNS * _TILE, number // _COLUMNS * _TILE))
    save(sheet, 'augmentation', width=sheet.width)


def training(folder):
    assert main(['train', '--recipe', 'chimpanzee', '--steps', '120', '-o', str(folder)]) == 0
    for name in ('samples', 'curves'):
        save(Image.open(folder / f'{name}.png'), name)


PARTS = {part.__name__: part for part in (human, pages, animals, augmentation, training)}
if __name__ == '__main__':
    tune_memory()
    os.environ['TEMPLATEFLOW_HOME'] = str(DATA / 'templateflow')
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
