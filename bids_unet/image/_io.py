"""Open and save image files. A file that is too large is refused from its header alone."""

import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
import numpy.typing as npt
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._formats import explain_format
from bids_unet.utils._files import atomic_path, check_fetched

# A whole macaque brain at 0.1 mm, with a margin, has about half as many.
MOST_VOXELS = 1024**3
MOST_VALUES = 8 * MOST_VOXELS  # in all the volumes of a series
_BEST_COMPRESSION = 1032  # that gzip can reach
_READ_ERRORS: tuple[Any, ...] = (  # isal declares its error as an instance
    *(OSError, EOFError, ValueError, OverflowError, zlib.error, isal_zlib.error),
    *(ImageFileError, HeaderDataError, nb.freesurfer.mghformat.MGHError),
)


def load_image(path: str | os.PathLike[str]) -> SpatialImage:
    check_fetched(Path(path))
    if os.path.isdir(path):
        raise BidsUnetError(f'{path}: {explain_format(Path(path))}')
    if not os.path.isfile(path):
        raise BidsUnetError(f'{path}: no such file. Check the path.')
    with _reading(path):
        try:
            # Kept open, or each volume of a compressed series is sought from its start.
            options = {'keep_file_open': True} if str(path).endswith(('.gz', '.mgz')) else {}
            image = nb.load(path, **options)
        except (MemoryError, TypeError, KeyError, ImportError, *_READ_ERRORS) as error:
            if not isinstance(error, PermissionError) and (text := explain_format(Path(path))):
                raise BidsUnetError(f'{path}: {text}') from error
            if isinstance(error, _READ_ERRORS):
                raise
            raise ValueError('its header makes no sense') from error
        if not isinstance(image, SpatialImage):
            raise BidsUnetError(f'{path}: is not a volume. Give a NIfTI or MGZ image.')
        check_size(image, path)
        if name := next((e for e in ('.nii', '.gz', '.mgz') if str(path).endswith(e)), None):
            room = os.path.getsize(path) * (1 if name == '.nii' else _BEST_COMPRESSION)
            if count_values(image) * image.get_data_dtype().itemsize > room:
                raise ValueError('it is shorter than its header says')
    return image


def load_derivative(path: str | os.PathLike[str]) -> SpatialImage:
    """Read a whole .nii.gz file of our own, several times faster than nibabel unpacks it."""
    with _reading(path):
        content = igzip.decompress(Path(path).read_bytes())
        stored = nb.Nifti1Image.from_bytes(content)
        proxy = stored.dataobj
        if not isinstance(proxy, ArrayProxy) or (proxy.slope, proxy.inter) != (1, 0):
            return stored
        values = np.ndarray(proxy.shape, proxy.dtype, content, proxy.offset, order='F')
        return nb.Nifti1Image(values, stored.affine, stored.header)


def is_intact(path: Path) -> bool:
    """Tell whether a NIfTI file is as long as its header says, and its checksum is right."""
    try:
        image = nb.load(path)
        if not isinstance(image, nb.Nifti1Image) or not isinstance(image.dataobj, ArrayProxy):
            return True  # CIFTI
        size = image.dataobj.offset + count_values(image) * image.get_data_dtype().itemsize
        return bool((_unpacked_size(path) if path.suffix == '.gz' else path.stat().st_size) >= size)
    except _READ_ERRORS:
        return False


def count_values(image: SpatialImage, axes: int | None = None) -> int:
    return math.prod(int(size) for size in image.shape[:axes])


def check_size(image: SpatialImage, name: object) -> None:
    shape = ' x '.join(map(str, image.shape))
    if len(image.shape) < 3 or min(image.shape) < 1:
        kind = 'is a single slice, of' if len(image.shape) == 2 else 'has'
        raise BidsUnetError(f'{name}: {kind} the shape {shape}. Give a 3D image.')
    if count_values(image, 3) > MOST_VOXELS or count_values(image) > MOST_VALUES:
        raise BidsUnetError(
            f'{name}: has {shape} voxels, and the limit is {MOST_VOXELS:,} in a volume and '
            f'{MOST_VALUES:,} in a series. Crop or downsample it.'
        )


def read_volumes(image: SpatialImage, name: str) -> Iterator[npt.NDArray[Any]]:
    """Yield one volume at a time, so that a long series needs little memory."""
    check_size(image, name)
    if image.get_data_dtype().kind not in 'biuf':
        raise BidsUnetError(f'{name}: has colour or complex voxels. Give a magnitude image.')
    with _reading(name):
        for index in np.ndindex(*image.shape[:2:-1]):
            yield np.asarray(image.dataobj[(..., *index[::-1])])
        if name.endswith(('.gz', '.mgz')) and nb.is_proxy(image.dataobj):
            # Read to the checksum, which nibabel stops short of: damage can decompress to nonsense.
            _unpacked_size(Path(name))


def save_image(image: SpatialImage, path: Path) -> Path:
    with atomic_path(path) as partial:
        if path.name.endswith('.nii.gz') and isinstance(image, nb.Nifti1Image):
            with partial.open('wb') as file, igzip.IGzipFile('', 'wb', 1, file, 0) as stream:
                image.to_stream(stream)
        else:
            image.to_filename(partial)
    return path


def _unpacked_size(path: Path) -> int:
    with igzip.open(path) as stream:
        return sum(map(len, iter(lambda: stream.read(1 << 24), b'')))


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise BidsUnetError(f'{name}: may not be read. Check its permissions.') from error
    except _READ_ERRORS as error:
        cause = ' '.join(str(error).split())
        raise BidsUnetError(
            f'{name}: is truncated, damaged or not an image ({cause}). Copy or convert it again.'
        ) from error
