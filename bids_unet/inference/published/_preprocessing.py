"""The optional preprocessing of Wang et al.: non-local means, then N4."""

from importlib.util import find_spec

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.models._spec import MethodSpec

_N4_SPACING = 4.0  # in atlas units
_N4_ITERATIONS = [30] * 3
_STRENGTH = 0.8  # of the filter, over the noise


def require_libraries(spec: MethodSpec, model_name: str) -> None:
    for is_wanted, step, module, package in (
        (spec.denoise, 'denoising', 'skimage', 'scikit-image'),
        (spec.n4, 'N4', 'SimpleITK', 'SimpleITK'),
    ):
        if is_wanted and not find_spec(module):
            raise BidsUnetError(
                f'{model_name}: uses {step}, and {package} is not installed. '
                f'Run `pip install {package}`, or install the extra "preprocessing".'
            )


def clean(image: Array, spacing: Array, brain: Array, spec: MethodSpec) -> Array:
    """Denoise an image and remove its bias field, as far as the method asks.

    `spacing` is in atlas units. The brain keeps its mean intensity.
    """
    if spec.denoise:
        image = _denoised(image, brain)
    if spec.n4:
        gain = _n4_gain(image, spacing, brain)
        image = image * gain * (image[brain].mean() / (image * gain)[brain].mean())
    return image


def _denoised(image: Array, brain: Array) -> Array:
    from skimage.restoration import denoise_nl_means

    # Most second differences inside the brain are noise, with six times its variance.
    curvature = np.diff(image, 2)[brain[..., 1:-1]]
    noise = float(1.4826 * np.median(np.abs(curvature)) / np.sqrt(6))
    if not noise:
        return image
    smooth = denoise_nl_means(image / noise, 3, 2, h=_STRENGTH, sigma=1, preserve_range=True)
    return np.asarray(smooth * noise, np.float32)


def _n4_gain(image: Array, spacing: Array, brain: Array) -> Array:
    import SimpleITK as sitk
    import torch

    whole = sitk.GetImageFromArray(np.asarray(image, np.float32))
    mask = sitk.GetImageFromArray(np.asarray(brain & (image > 0), np.uint8))
    factors = np.maximum(np.rint(_N4_SPACING / spacing[::-1]), 1).astype(int).tolist()
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetNumberOfThreads(torch.get_num_threads())
    n4.SetMaximumNumberOfIterations(_N4_ITERATIONS)
    n4.Execute(sitk.Shrink(whole, factors), sitk.Shrink(mask, factors))
    return np.asarray(np.exp(-sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(whole))))
