"""The augmentation steps and their parameters, as a recipe gives them.

Lengths are in atlas units, angles in radians and intensities relative to white matter. The
defaults of the visual perception steps are those of Yeh (2023).
"""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from bids_unet.models._spec import Settings

Fraction = Annotated[float, Field(ge=0, le=1)]
Range = tuple[PositiveFloat, PositiveFloat]
Plane = Literal['sagittal', 'coronal', 'axial']


class Step(Settings):
    probability: Fraction = 1.0

    @model_validator(mode='before')
    @classmethod
    def _accept_switch(cls, value: Any) -> Any:
        return {'probability': float(value)} if isinstance(value, bool) else value


class Noise(Step):
    amount: NonNegativeFloat = 0.2


class Cropping(Step):
    radius: Range = (0.1, 0.2)  # of the view's width
    intensity: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 2.0)
    ragged: bool = False  # a textured patch of the brain, in place of a plain ball


class AmbientLight(Step):
    amount: NonNegativeFloat = 2.0


class DirectedLight(Step):
    amount: Fraction = 0.2


class SpecularLight(DirectedLight):
    # Yeh multiplies by the distance from a point, over the view's width. With `falloff`, that
    # point is instead the brightest, by `amount`, which is nearer to what a coil does.
    falloff: bool = False


class Oedema(Step):
    radius: Range = (0.05, 0.2)  # of the view's width
    intensity: Range = (0.55, 0.9)


class Cyst(Step):
    radius: Range = (0.025, 0.12)
    protein: tuple[Fraction, Fraction] = (0.0, 0.8)  # at most, from CSF (0) to white matter (1)
    rim: Range = (0.6, 2.0)  # its intensity
    oedema: Range = (0.55, 0.9)


class Vessels(Step):
    intensity: Range = (1.0, 3.0)


class Enlargement(Step):
    amount: NonNegativeFloat = 8.0  # the furthest that a wall moves


class RigidMotion(Step):
    rotation: NonNegativeFloat = 0.2
    translation: Fraction = 0.2  # of the view's width


class Scaling(Step):
    scale: Range = (0.8, 1.25)
    aspect: Annotated[float, Field(ge=1)] = 1.25


class Perspective(Step):
    amount: Annotated[float, Field(ge=0, le=0.5)] = 0.5


class LensDistortion(Step):
    amount: Fraction = 0.1


class Elastic(Step):
    amount: NonNegativeFloat = 2.0  # standard deviation of the displacement
    wavelength: PositiveFloat = 24.0


class Misalignment(Step):
    amount: NonNegativeFloat = 1.5  # standard deviation of the atlas's error


class BiasField(Step):
    amount: NonNegativeFloat = 0.3  # largest standard deviation of the log field
    wavelength: PositiveFloat = 90.0


class Contrast(Step):
    gamma: NonNegativeFloat = 0.15  # standard deviations of the logarithms
    gain: NonNegativeFloat = 0.04


class VoxelSize(Step):
    size: Range = (2.0, 6.0)
    profile: Range = (1.0, 1.0)  # the width that a voxel averages, over its size


class ThickSlices(VoxelSize):
    always_in: list[str] = []  # appearances that are never scanned with thin slices
    # One of these is drawn, so a plane that is named twice is twice as common.
    planes: Annotated[list[Plane], Field(min_length=1)] = ['sagittal', 'coronal', 'axial']


class Stripping(Step):
    margin: NonNegativeFloat = 5.0


class SyntheticHead(Step):
    replace: Fraction = 0.3  # how often it also replaces the head that the source has
    skull: Range = (1.0, 6.0)  # its thickness
    marrow: Range = (0.4, 0.4)  # the share of that thickness


class InnerEar(Step):
    # Of the right ear, where the brain's box runs from -1 to 1. The defaults are a rodent's.
    centre: tuple[float, float, float] = (0.62, -0.52, -0.65)
    radii: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.36, 0.22, 0.55)


class EpiDistortion(Step):
    radius: Range = (10.0, 40.0)  # of each disturbance of the field
    amount: NonNegativeFloat = 0.7  # the furthest that tissue moves, over that radius
    dropout: NonNegativeFloat = 2.5  # at most, the signal falls to exp(-dropout²)


class CoilFalloff(Step):
    amount: NonNegativeFloat = 1.5  # largest fall of the log signal in half the view's width


class TightView(Step):
    length: Range = (0.6, 1.2)  # of the field of view, front to back, over the brain's


class Augmentation(Settings):
    synthesis: Step = Step()
    repainting: Step = Step(probability=0)
    mirroring: Step = Step(probability=0.5)
    misorientation: Step = Step(probability=0)
    rigid_motion: RigidMotion = RigidMotion()
    scaling: Scaling = Scaling()
    perspective: Perspective = Perspective()
    lens_distortion: LensDistortion = LensDistortion()
    elastic: Elastic = Elastic()
    misalignment: Misalignment = Misalignment()
    large_ventricles: Enlargement = Enlargement(probability=0)
    head_contrast: Step = Step(probability=0)
    synthetic_head: SyntheticHead = SyntheticHead(probability=0)
    inner_ear: InnerEar = InnerEar(probability=0)
    vessels: Vessels = Vessels(probability=0)
    oedema: Oedema = Oedema(probability=0)
    cyst: Cyst = Cyst(probability=0)
    lesion: Cropping = Cropping(probability=0)
    cropping: Cropping = Cropping(probability=0)
    stamping: Step = Step(probability=0.5)
    perlin_texture: Step = Step(probability=0.5)
    epi_distortion: EpiDistortion = EpiDistortion(probability=0)
    contrast: Contrast = Contrast()
    ambient_light: AmbientLight = AmbientLight()
    diffuse_light: DirectedLight = DirectedLight()
    specular_light: SpecularLight = SpecularLight()
    bias_field: BiasField = BiasField()
    coil_falloff: CoilFalloff = CoilFalloff(probability=0)
    noise: Noise = Noise()
    rician_noise: Noise = Noise(amount=0.07)
    stripping: Stripping = Stripping(probability=0.25)
    truncation: Step = Step(probability=0.15)
    tight_view: TightView = TightView(probability=0)
    subsampling: Step = Step()
    large_voxels: VoxelSize = VoxelSize(probability=0.2, size=(1.2, 2.3))
    thick_slices: ThickSlices = ThickSlices(probability=0.1)

    def active(self) -> list[str]:
        return [name for name, step in self if step.probability > 0]

    def with_probabilities(self, probabilities: dict[str, float]) -> 'Augmentation':
        steps = {
            name: getattr(self, name).model_copy(update={'probability': probability})
            for name, probability in probabilities.items()
        }
        return self.model_copy(update=steps)


STEP_NAMES = tuple(Augmentation.model_fields)
NO_AUGMENTATION = Augmentation().with_probabilities(dict.fromkeys(STEP_NAMES, 0.0))
