"""Brain masks, tissue labels and probability maps for MRI.

The public API is `__all__`, here and in `bids_unet.workflows`. All else is private.
"""

from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet._version import __version__

if TYPE_CHECKING:
    from bids_unet._api import Segmentation, Volume, segment
    from bids_unet._api_spaces import Parcels, Registration, register
else:

    def __getattr__(name: str) -> object:
        # torch takes seconds to import, which `--help` should not wait for.
        if name not in __all__:
            raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
        from bids_unet import _api

        if name in _api.__all__:
            return getattr(_api, name)
        from bids_unet import _api_spaces

        return getattr(_api_spaces, name)


__all__ = [
    'BidsUnetError',
    'Parcels',
    'Registration',
    'Segmentation',
    'Volume',
    '__version__',
    'register',
    'segment',
]
