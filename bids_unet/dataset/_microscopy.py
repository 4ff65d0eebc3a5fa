"""What BIDS says of a microscopy image."""

from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import parse_name
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import parse_json


def read_pixel_size(image: Path, root: Path) -> tuple[float, float] | None:
    """Read the pixel size, in micrometres, from the sidecars that the image inherits."""
    from bids_unet.sections._reading import in_micrometres

    stated: dict[str, tuple[object, Path]] = {}
    for sidecar in _sidecars(image, root):
        if not isinstance(content := parse_json(read_user_text(sidecar), sidecar), dict):
            raise BidsUnetError(f'{sidecar}: is not a JSON object. Correct it.')
        stated |= {key: (value, sidecar) for key, value in content.items()}
    if 'pixelsize' not in stated:
        return None
    sizes, sidecar = stated['pixelsize']
    sizes = sizes if isinstance(sizes, list) else [sizes] * 2
    unit = stated.get('pixelsizeunits', [None])[0]
    if len(sizes) not in (2, 3) or not (size := in_micrometres(sizes[0], sizes[1], unit)):
        raise BidsUnetError(
            f'{sidecar}: needs a PixelSize of two or three numbers above 0, and PixelSizeUnits of '
            'mm, um or nm. Correct them.'
        )
    return size


def _sidecars(image: Path, root: Path) -> list[Path]:
    """List the sidecars that an image inherits, the most general first."""
    entities, suffix = parse_name(image)
    found = []
    for folder in reversed(image.relative_to(root).parents):
        own = {path: parse_name(path) for path in (root / folder).glob(f'*{suffix}.json')}
        fitting = [p for p, (e, s) in own.items() if s == suffix and e.items() <= entities.items()]
        found += sorted(fitting, key=lambda path: len(own[path][0]))
    return found
