"""The files beside a scan that change how it is read."""

from pathlib import Path

from bids_unet.utils._files import split_image_name

_INVERSION_ENTITIES = ('inv-2', 'inv-02', 'part-mag')


def find_bval(scan: Path) -> Path | None:
    path = scan.with_name(f'{split_image_name(scan)[0]}.bval')
    return path if path.exists() or path.is_symlink() else None


def find_second_inversion(scan: Path) -> Path | None:
    """Find the magnitude image of an MP2RAGE's second inversion, by its BIDS name."""
    *entities, suffix = split_image_name(scan)[0].split('_')
    for path in (
        sorted(scan.parent.glob('*_inv-*2_*MP2RAGE.nii*')) if suffix in ('UNIT1', 'T1w') else ()
    ):
        others = [part for part in path.name.split('_')[:-1] if part not in _INVERSION_ENTITIES]
        if others == entities:
            return path
    return None
