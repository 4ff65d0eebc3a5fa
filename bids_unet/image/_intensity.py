"""The intensity scale that the locator expects, in training and in use."""

import numpy as np

from bids_unet.image._geometry import Array


def foreground_level(image: Array) -> float:
    """The mean of the head, found without a mask, and whatever the amount of air around it."""
    values = image[image > 0]
    if not values.size:
        return 1.0
    values = np.minimum(values, np.percentile(values, 99.9))
    level = float(values.mean())
    for _ in range(5):
        level = float(values[values >= 0.4 * level].mean())
    return level
