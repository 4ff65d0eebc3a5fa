"""Reading sections, finding their tissue, and their geometry."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from PIL import Image

from bids_unet import BidsUnetError
from bids_unet.models._section_spec import Region
from bids_unet.sections import _reading as reading
from bids_unet.sections._outlines import _polygons
from bids_unet.sections._reading import SectionImage, read_labels, read_section
from bids_unet.sections._segment import _measure
from bids_unet.sections._tissue import find_tissue
from drawn_sections import drawn_section

COLOURS, LABELS = drawn_section()
GLOW = (255 - COLOURS).astype(np.uint16) * 16
STACK = np.moveaxis(GLOW, -1, 0)
OME = {'axes': 'CYX', 'PhysicalSizeX': 20, 'PhysicalSizeY': 20, 'Channel': {'Name': list('abc')}}
WRITERS = {
    'colour.png': lambda p: Image.fromarray(COLOURS).save(p),
    'grey.jpg': lambda p: Image.fromarray(COLOURS).convert('L').save(p),
    'cmyk.JPEG': lambda p: Image.fromarray(COLOURS).convert('CMYK').save(p),
    'indexed.png': lambda p: Image.fromarray(COLOURS).quantize().save(p),
    'indexed.tif': lambda p: Image.fromarray(COLOURS).quantize().save(p),
    'alpha.png': lambda p: Image.fromarray(COLOURS).convert('RGBA').save(p),
    'grey16.png': lambda p: Image.fromarray(GLOW[..., 2]).save(p),
    'colour16.png': lambda p: p.write_bytes(imagecodecs.png_encode(GLOW)),
    'lzw.tif': lambda p: tifffile.imwrite(p, GLOW, compression='lzw', tile=(64, 64)),
    'jpeg.tiff': lambda p: tifffile.imwrite(p, COLOURS, compression='jpeg'),
    'planar.tif': lambda p: tifffile.imwrite(p, STACK, photometric='rgb', planarconfig='separate'),
    'float.tif': lambda p: tifffile.imwrite(p, np.float32(GLOW[..., 1]) / 4096),
    'channels.ome.tif': lambda p: tifffile.imwrite(
        p, STACK, photometric='minisblack', metadata=OME
    ),
    'depths.tif': lambda p: tifffile.imwrite(
        p, np.stack([0 * STACK[:2], STACK[:2], 0 * STACK[:2]]), imagej=True
    ),
}


@pytest.mark.parametrize('name', WRITERS)
def test_every_format_shows_the_same_tissue(name, tmp_path):
    WRITERS[name](tmp_path / name)
    image = read_section(tmp_path / name)
    tissue = find_tissue(image)
    assert image.shape == LABELS.shape
    assert tissue.frame.centre == pytest.approx([160, 120], abs=1.5)
    assert (tissue.length, tissue.cut_off) == pytest.approx((0.8, 0), abs=0.02)


def test_depth_pixel_size_and_names_are_kept(tmp_path):
    for name in ('colour16.png', 'channels.ome.tif'):
        WRITERS[name](tmp_path / name)
        image = read_section(tmp_path / name)
        assert (image.means == STACK).all()
    assert (image.pixel_size, image.channels) == ((20, 20), ['a', 'b', 'c'])
    with pytest.raises(BidsUnetError, match='Give one of a, b, c'):
        find_tissue(image, 'DAPI')


@pytest.mark.parametrize('name', ['colour.png', 'grey.jpg', 'lzw.tif', 'channels.ome.tif'])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(BidsUnetError, match=name):
        read_section(path)


def test_a_stack_of_sections_and_painted_labels_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / 'stack.tif', np.stack([GLOW[..., 0]] * 5))
    with pytest.raises(BidsUnetError, match='holds 5 images'):
        read_section(tmp_path / 'stack.tif')
    WRITERS['colour.png'](tmp_path / 'painted.png')
    with pytest.raises(BidsUnetError, match='not a label image'):
        read_labels(tmp_path / 'painted.png')


def as_image(pixels):
    return SectionImage('x', pixels.shape[:2], reading._shrink(pixels), ['1'])


@pytest.mark.parametrize('fill', ['black', 'white'])
def test_the_corners_that_a_rotation_adds_are_not_tissue(fill):
    picture = Image.fromarray(COLOURS - 25).rotate(20, 3, expand=True, fillcolor=fill)
    tissue = find_tissue(as_image(np.asarray(picture)))
    assert tissue.length * picture.width == pytest.approx(256, abs=8)


@pytest.mark.parametrize('level', [0, 10, 128, 255])
@pytest.mark.parametrize('noise', [0, 3])
def test_a_bare_slide_has_no_tissue(level, noise):
    y, x = np.ogrid[-1:1:300j, -1:1:400j]
    pixels = level * (1 - 0.03 * noise * (x * x + y * y))
    pixels = pixels + np.random.default_rng(0).normal(0, noise, pixels.shape)
    assert find_tissue(as_image(pixels.clip(0, 255).astype(np.uint8))) is None


@given(st.integers(0, 999), st.integers(9, 40), st.integers(9, 40))
def test_measures_and_outlines_of_blocks_are_those_of_the_pixels(seed, height, width):
    rng = np.random.default_rng(seed)
    pixels = rng.integers(0, 4096, (height, width, 2), np.uint16)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, '_LONGEST', 11)
        image = as_image(pixels)
        labels = np.uint8(rng.random(image.means.shape[1:]) < 0.6)
        labels[0, 0] = 1
        measures = _measure(image, labels, Region(code=1, name='A'), 1)
        down, across = image.edges
    inside = labels.repeat(np.diff(down), 0).repeat(np.diff(across), 1) > 0
    rows, columns = np.nonzero(inside)
    assert measures.pixels == inside.sum()
    assert measures.box == (0, 0, columns.max() + 1, rows.max() + 1)
    assert measures.intensities == pytest.approx(pixels[inside].mean(0), rel=1e-5)

    middles = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in (across, down)))
    points, covered = np.stack(middles, -1).reshape(-1, 2), 0
    for outer, *holes in _polygons(labels > 0, down, across):
        assert all(ring[0] == ring[-1] for ring in (outer, *holes))
        within = [Polygon(ring).contains_points(points) for ring in (outer, *holes)]
        covered += within[0] & ~np.any(within[1:], 0)
    assert (covered == labels.ravel()).all()
