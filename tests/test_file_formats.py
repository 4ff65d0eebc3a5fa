"""Files in other formats, and headers that say too little."""

import gzip

import nibabel as nb
import numpy as np
import pytest
import SimpleITK
from PIL import Image

from bids_unet import BidsUnetError
from bids_unet.image._io import load_image, save_image
from bids_unet.image._scan import read_scan

VALUES = np.random.default_rng(0).integers(0, 900, (9, 10, 11), np.int16)


def write_with_itk(path):
    values = VALUES[0] if path.suffix == '.dcm' else VALUES
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(values), path)


def refusal(path):
    with pytest.raises(BidsUnetError) as error:
        read_scan(load_image(path))
    assert str(error.value).startswith(f'{path}: ')
    assert 'damaged' not in str(error.value)
    return str(error.value).removeprefix(str(path))


@pytest.mark.parametrize(
    ('name', 'kind', 'remedy'),
    [
        ('a.dcm', 'DICOM', 'dcm2niix'),
        *((f'a.{end}', 'NRRD', 'c3d') for end in ('nrrd', 'nhdr')),
        *((f'a.{end}', 'MetaImage', 'c3d') for end in ('mha', 'mhd')),
        ('a.gipl', 'GIPL', 'c3d'),
        ('a.vtk', 'VTK', 'c3d'),
        ('a.tif', 'TIFF', 'bids-unet sections'),
    ],
)
def test_what_itk_writes_is_named_with_its_converter(tmp_path, name, kind, remedy):
    write_with_itk(tmp_path / name)
    messages = [refusal(tmp_path / name)]
    # The content tells, whatever the name.
    messages.append(refusal((tmp_path / name).rename(tmp_path / 'IM0001')))
    messages.append(refusal((tmp_path / 'IM0001').rename(tmp_path / 'b.nii')))
    assert all(kind in message and remedy in message for message in messages)


def test_other_formats_and_folders(tmp_path):
    (tmp_path / 'a.mif.gz').write_bytes(gzip.compress(b'mrtrix image\ndim: 9,10,11\nEND\n'))
    assert 'mrconvert' in refusal(tmp_path / 'a.mif.gz')
    Image.new('L', (9, 9)).save(tmp_path / 'a.png')
    assert 'PNG' in refusal(tmp_path / 'a.png')
    assert 'is a folder. Give one' in refusal(tmp_path)
    for folder in ('dicom/3', 'bruker/5/pdata/1'):
        (tmp_path / folder).mkdir(parents=True)
    write_with_itk(tmp_path / 'dicom/3/a.dcm')
    assert 'dcm2niix' in refusal(tmp_path / 'dicom')
    VALUES.tofile(tmp_path / 'bruker/5/pdata/1/2dseq')
    assert 'brkraw' in refusal(tmp_path / 'bruker')
    VALUES.tofile(tmp_path / 'a.img')
    assert 'Put a.hdr beside it' in refusal(tmp_path / 'a.img')


@pytest.mark.parametrize(
    ('true', 'given'), [('.nii', '.nii.gz'), ('.nii.gz', '.nii'), ('.nii', '')]
)
def test_a_misnamed_nifti_file_is_told_its_extension(tmp_path, true, given):
    path = save_image(nb.Nifti1Image(VALUES, np.eye(4)), tmp_path / f'a{true}')
    assert refusal(path.rename(tmp_path / f'b{given}')).endswith(f'end in {true}.')


@pytest.mark.parametrize('kind', [nb.AnalyzeImage, nb.Spm2AnalyzeImage, nb.Nifti1Pair])
def test_analyze_warns_of_left_and_right(tmp_path, kind):
    kind(VALUES, np.diag([-1, 2, 3, 1])).to_filename(tmp_path / 'a.img')
    caveats = read_scan(load_image(tmp_path / 'a.hdr')).caveats
    warnings = [text for text in caveats if 'Analyze' in text and 'left and right' in text]
    assert len(caveats) == len(warnings) == (kind is not nb.Nifti1Pair)


@pytest.mark.parametrize(
    ('code', 'units', 'size', 'is_noted'),
    [
        (5, ('unknown', 'unknown'), 1, True),
        (255, ('unknown', 'unknown'), 1, True),
        (8 + 7, ('unknown', 'sec'), 1, True),
        (56 + 3, ('micron', 'unknown'), 0.001, False),
        (128 + 8 + 2, ('mm', 'sec'), 1, False),
    ],
)
def test_the_defined_part_of_a_unit_code_holds(tmp_path, code, units, size, is_noted):
    image = nb.Nifti1Image(VALUES, np.eye(4))
    image.header['xyzt_units'] = code
    source = load_image(save_image(image, tmp_path / 'a.nii'))
    scan = read_scan(source)
    assert scan.grid.spacing == pytest.approx(size)
    assert scan.image_of(scan.voxels).header.get_xyzt_units() == units
    assert any('undefined' in text for text in scan.corrections) == is_noted
    assert source.header['xyzt_units'] == code


@pytest.mark.parametrize(
    ('slices', 'words'),
    [(slice(5), 'covers only 15 mm, in 5 slices'), (slice(1), 'in 1 slice.'), (0, 'single slice')],
)
def test_too_few_slices_are_told_their_coverage(tmp_path, slices, words):
    image = nb.Nifti1Image(VALUES[..., slices], np.diag([1, 1, 3, 1]))
    assert words in refusal(save_image(image, tmp_path / 'a.nii'))
