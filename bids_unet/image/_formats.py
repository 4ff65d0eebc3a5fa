"""Recognise files that we do not read, and say how to convert them."""

import gzip
import re
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

_GZIP = b'\x1f\x8b'
_NIFTI = rb'.{344}n\+1\0|.{4}n\+2\0'
_FILES_TRIED = 50  # of a folder
_WITH_ITK = 'Convert it with `c3d IMAGE -o scan.nii.gz`, or save it as NIfTI in 3D Slicer.'


class _Format(NamedTuple):
    name: str
    remedy: str
    start: bytes | None  # a pattern for the file's first bytes
    file_name: str | None = None  # a pattern for the end of its name, where those say nothing


_FORMATS = (
    _Format(
        'DICOM',
        'Convert the folder of its series with `dcm2niix -z y FOLDER`.',
        rb'.{128}DICM|[\x02\x08]\0[\0-\x18]\0(UL|CS|UI|.\0\0\0)',
        r'\.dcm|\.ima|^dicomdir',
    ),
    _Format('NRRD', _WITH_ITK, rb'NRRD000'),
    _Format('MetaImage (MHA)', _WITH_ITK, rb'(.*\n)?(ObjectType|NDims) *='),
    _Format('GIPL', _WITH_ITK, rb'.{252}\xef\xff\xe9\xb0'),
    _Format('VTK', _WITH_ITK, rb'# vtk DataFile'),
    _Format('MRtrix', 'Convert it with `mrconvert IMAGE scan.nii.gz`.', rb'mrtrix image'),
    _Format('MINC', 'Convert it with `mnc2nii IMAGE scan.nii`.', None, r'\.mnc(\.gz)?'),
    _Format(
        'Bruker ParaVision',
        'Convert its study with `brkraw tonii FOLDER`, or with Bru2Nii.',
        rb'##TITLE=Parameter List',
        r'^2dseq|\.pvdatasets',
    ),
    _Format(
        'Varian FDF', 'Convert it with a reader of FDF, such as ITK.', rb'#!/usr/local/fdf/startup'
    ),
    _Format(
        'Philips PAR/REC', 'Convert the pair with `dcm2niix -z y FILE.PAR`.', None, r'\.par|\.rec'
    ),
    _Format(
        'TIFF, PNG or JPEG',
        'For a histological section, use `bids-unet sections`. Save a stack as NIfTI.',
        rb'II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff',
    ),
    _Format('ZIP or TAR', 'Unpack it, and give an image from it.', rb'PK\x03\x04|.{257}ustar'),
)


def explain_format(path: Path) -> str | None:
    """Say what a file or folder is and what to do with it, if that can be told."""
    if path.is_dir():
        files = (file for file in path.rglob('[!.]*') if file.is_file())
        for file in islice(files, _FILES_TRIED):
            if (found := _format_of(file)) and found.name in ('DICOM', 'Bruker ParaVision'):
                return f'is a folder of {found.name} files, which are not read. {found.remedy}'
        return 'is a folder. Give one NIfTI or MGZ image.'
    start, is_compressed = _first_bytes(path)
    if re.match(_NIFTI, start, re.DOTALL):
        ending = '.nii.gz' if is_compressed else '.nii'
        if path.name.lower().endswith(ending):
            return None
        return f'is a NIfTI image under another extension. Rename it to end in {ending}.'
    if found := _format_of(path):
        return f'is in the {found.name} format, which is not read. {found.remedy}'
    if path.suffix == '.img' and not path.with_suffix('.hdr').exists():
        return f'has no header. Put {path.with_suffix(".hdr").name} beside it.'
    return None


def _format_of(path: Path) -> _Format | None:
    start, name = _first_bytes(path)[0], path.name.lower()
    by_content = (one for one in _FORMATS if one.start and re.match(one.start, start, re.DOTALL))
    by_name = (one for one in _FORMATS if one.file_name and re.search(f'({one.file_name})$', name))
    return next(by_content, None) or next(by_name, None)


def _first_bytes(path: Path) -> tuple[bytes, bool]:
    """Return them, decompressed, and whether they were compressed."""
    with suppress(OSError, EOFError, zlib.error), path.open('rb') as file:
        if file.peek(2).startswith(_GZIP):
            return gzip.GzipFile(fileobj=file).read(512), True
        return file.read(512), False
    return b'', False
