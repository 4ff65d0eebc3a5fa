"""Fill a page's template. Every value is escaped, and only our own script may run."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from bids_unet.utils._files import write_text

_TEMPLATES = Path(__file__).with_name('templates')
_MEDIA_TYPES = {'.jpg': 'image/jpeg', '.png': 'image/png', '.webp': 'image/webp'}


def write_page(path: Path, template: str, scripts: Sequence[str] = (), **content: object) -> Path:
    script = '\n'.join((_TEMPLATES / name).read_text('utf-8') for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = _environment().get_template(template)
    return write_text(path, page.render(script=Markup(script), script_digest=digest, **content))


def embedded(picture: Path) -> str:
    encoded = base64.b64encode(picture.read_bytes()).decode()
    return f'data:{_MEDIA_TYPES[picture.suffix]};base64,{encoded}'


def as_number(value: float | None) -> str:
    if value is None or value != value:
        return 'n/a'
    return f'{value:,.0f}' if abs(value) >= 1000 else f'{value:.3g}'


def counted(count: int, noun: str) -> str:
    return f'{count} {noun}{"" if count == 1 else "s"}'


def were(count: int) -> str:
    return f'{count} {"was" if count == 1 else "were"}'


def _gradient(colour_map: str) -> str:
    from matplotlib import colormaps, colors

    return ', '.join(colors.to_hex(colormaps[colour_map](step / 8)) for step in range(9))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=as_number, counted=counted, gradient=_gradient)
    return environment
