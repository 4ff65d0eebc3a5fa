import numpy as np
import pytest
from PIL import Image, ImageColor

from bids_unet import BidsUnetError
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.reports import _boilerplate as boilerplate
from bids_unet.reports._box_plot import Point, box_plot
from bids_unet.reports._legends import regions_legend
from bids_unet.reports._mosaic import Mosaic
from bids_unet.reports._record import ScanRecord
from bids_unet.reports._subject_page import write_subject_report
from bids_unet.utils._files import atomic_path, write_tsv

MARKUP = '<script>alert(1)</script>'


def test_users_text_stays_text(tmp_path):
    records = [
        ScanRecord(source='<b>.nii', error=MARKUP),
        ScanRecord(
            source='a.nii',
            facts={'Species': MARKUP},
            warnings=[MARKUP],
            volumes=[('regions', 1, MARKUP, 1.0)],
            methods=[MARKUP],
        ),
    ]
    page = write_subject_report(tmp_path / 'sub-1.html', records, tmp_path).read_text()
    assert page.count('&lt;script&gt;') == 5
    assert '<script' not in page
    assert '<b>' not in page
    assert write_tsv(tmp_path / 'a.tsv', ['name'], [['=1+1']]).read_text() == "name\n'=1+1\n"


def test_the_methods_say_only_what_ran():
    spec = read_spec(find_model('human-t1w'))
    full = boilerplate.describe_segmentation(spec, 'abc', ['T1w'], mask_only=False)
    assert all(words in full for words in ('probability maps', '20 label maps', '[@yeh]'))
    record = spec.training.model_copy(update={'augmentation': [], 'label_maps': 0})
    plain = spec.model_copy(update={'training': record, 'references': []})
    text = boilerplate.describe_segmentation(plain, 'abc', ['T1w'], mask_only=True)
    assert not any(words in text for words in ('probability maps', 'label maps', '[@yeh]'))
    assert boilerplate.as_bibtex([text]).count('@article') == 1
    assert '[@' not in boilerplate.as_markdown([full])


def test_the_mosaic_is_upright_with_left_on_the_left_and_true_aspect():
    image = np.ones((60, 60, 20), np.float32)
    image[:30, 30:, 10:] = 10  # left, anterior and superior
    picture = np.asarray(Mosaic(image > 0, np.array([1, 1, 1.5])).scan(image)) > 128
    side = picture.shape[1] // 7
    assert picture.shape[0] == pytest.approx(2 * side, abs=3)
    axial, coronal = picture[:side, -side:], picture[side : 3 * side // 2, -side:]
    sagittal = picture[3 * side // 2 :, :side]
    for plane, across in ((axial, 0.25), (coronal, 0.25), (sagittal, 0.75)):
        centre = np.argwhere(plane).mean(0) / plane.shape
        assert centre == pytest.approx([0.25, across], abs=0.03)


@pytest.mark.parametrize('axis', range(3))
@pytest.mark.parametrize(('count', 'shown'), [(3, 5), (15, 17), (50, 21)])
def test_thick_slices_are_shown_as_they_were_acquired(axis, count, shown):
    numbers = np.broadcast_to(np.arange(count + 4, dtype=np.float32), (30, 30, count + 4))
    mask = (numbers > 1) & (numbers < count + 2)
    mosaic = Mosaic(np.moveaxis(mask, 2, axis), np.where(np.arange(3) == axis, 5, 1))
    picture = np.asarray(mosaic.scan(np.moveaxis(numbers, 2, axis)))
    boxes = [map(int, box.split(',')) for box in mosaic.slices().split()]
    tiles = [picture[y + 30 : y + h - 30, x + 30 : x + w - 30] for x, y, w, h in boxes]
    assert [np.ptp(tile) for tile in tiles] == [0] * shown
    assert (np.diff([int(tile[0, 0]) for tile in tiles]) >= 0).all()
    assert picture.shape[0] <= 900


def test_each_region_has_the_colour_of_its_key_on_both_sides():
    volumes = [('regions', 10, 'Left thalamus', 1), ('regions', 14, 'Third ventricle', 1)]
    legend = regions_legend([*volumes, ('regions', 49, 'Right thalamus', 1), ('mask', 1, 'B', 1)])
    assert [contour.name for contour in legend.contours] == ['Thalamus', 'Third ventricle']
    codes = np.repeat([10, 14, 49], 3 * 81).reshape(9, 9, 9)
    picture = Mosaic(codes > 0, np.ones(3)).filled(codes, legend).convert('RGBA')
    keys = [ImageColor.getrgb(legend.contours[number].colour) for number in (0, 1, 0)]
    assert [picture.getpixel((x, 120))[:3] for x in (40, 120, 200)] == keys


@pytest.mark.parametrize('values', [(0.98551, 0.98557), (1.2e6, 1.6e6), (-0.00004, 0.00003)])
def test_the_outer_tick_labels_have_room(values):
    plot = box_plot('', {'': [Point(value, '') for value in values]})
    for x, label in plot['ticks']:
        assert 3.8 * len(label) <= x <= plot['width'] - 3.8 * len(label)
    assert len({label for _, label in plot['ticks']}) == len(plot['ticks'])


def test_a_subject_with_many_scans_still_has_a_small_page(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(700, 800), dtype=np.uint8)
    Image.fromarray(noise).save(tmp_path / 'a.png')
    record = ScanRecord(source='a.nii', figures={'mask': 'a.png'})
    page = write_subject_report(tmp_path / 'sub-1.html', [record] * 10, tmp_path).read_text()
    assert len(page) < 2e6
    assert (page.count('src="data:'), page.count('src="a.png"')) == (2, 8)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def write_half():
        with atomic_path(tmp_path / 'a.txt') as partial:
            partial.write_text('ne')
            raise OSError(28, 'No space left on device')

    (tmp_path / 'a.txt').write_text('old')
    with pytest.raises(BidsUnetError, match='No space left'):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ['old']
