"""Nipype graphs. Those in `__all__` are public, for use inside other pipelines."""

from importlib import import_module
from typing import TYPE_CHECKING

import bids_unet.interfaces  # noqa: F401  (keeps Nipype offline, so it must come first)

if TYPE_CHECKING:
    from bids_unet.workflows._extraction import (
        init_brain_extraction_wf,
        init_rodent_brain_extraction_wf,
    )
    from bids_unet.workflows._segmentation import init_segmentation_wf
else:

    def __getattr__(name: str) -> object:
        # Nipype takes a second to import, which selecting scans should not wait for.
        if name not in __all__:
            raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
        module = '_extraction' if 'extraction' in name else '_segmentation'
        return getattr(import_module(f'{__name__}.{module}'), name)


__all__ = ['init_brain_extraction_wf', 'init_rodent_brain_extraction_wf', 'init_segmentation_wf']
