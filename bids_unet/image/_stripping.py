"""Apply a mask to every volume of a file, and keep its timing and number type."""

from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._io import read_volumes
from bids_unet.image._scan import affine_in_mm

_TIMING_FIELDS = ('toffset', 'slice_code', 'slice_start', 'slice_end', 'slice_duration')
_MS_PER_UNIT = {'msec': 1.0, 'usec': 0.001}
_MGH_TYPES = (np.uint8, np.int16, np.int32)


def stripped(source: SpatialImage, mask: nb.Nifti1Image, fill: float) -> nb.Nifti1Image:
    """Return `source` with `fill` outside `mask`, and with the mask's qform and sform."""
    is_brain = np.asanyarray(mask.dataobj) > 0
    values = np.zeros(0)
    for index, volume in enumerate(read_volumes(source, source.get_filename() or 'The image')):
        if not index:
            shape = (*volume.shape, int(np.prod(source.shape[3:])))
            values = np.full(shape, fill, _type_for(volume.dtype, fill), 'F')
        values[..., index][is_brain] = np.nan_to_num(volume[is_brain], posinf=0, neginf=0)
    image = nb.Nifti1Image(values.reshape(source.shape, order='F'), mask.affine, mask.header)
    header = image.header
    header.set_data_dtype(values.dtype)
    if isinstance(source.header, nb.Nifti1Header):
        header['pixdim'][4:] = source.header['pixdim'][4:]
        for field in _TIMING_FIELDS:
            header[field] = source.header[field]
    elif len(source.shape) > 3:
        header['pixdim'][4] = source.header.get_zooms()[3]
        header.set_xyzt_units('mm', 'msec' if isinstance(source, nb.MGHImage) else 'unknown')
    return image


def in_format_of(path: Path, image: nb.Nifti1Image) -> SpatialImage:
    """Convert an image to MGH if the path's extension asks for that."""
    if path.suffix.lower() not in ('.mgz', '.mgh'):
        return image
    values = np.asanyarray(image.dataobj)
    if values.ndim > 4:
        raise BidsUnetError(f'{path}: MGZ cannot hold {values.ndim} dimensions. Write NIfTI.')
    if values.shape[3:] == (1,):
        values = values[..., 0]
    if values.dtype not in _MGH_TYPES:
        values = values.astype(np.float32, copy=False)
    converted = nb.MGHImage(values, affine_in_mm(image, str(path)))
    if values.ndim == 4:
        milliseconds = _MS_PER_UNIT.get(image.header.get_xyzt_units()[1], 1000.0)
        converted.header['tr'] = image.header['pixdim'][4] * milliseconds
    return converted


def _type_for(stored: np.dtype[Any], fill: float) -> np.dtype[Any]:
    """Keep integers that can hold the fill. Scaled integers are read as floats."""
    if stored.kind in 'iu' and stored.itemsize <= 4:
        limits = np.iinfo(stored)
        if fill == round(fill) and limits.min <= fill <= limits.max:
            return stored.newbyteorder('=')
    return np.dtype(np.float32)
