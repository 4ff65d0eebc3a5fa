"""The part of a recipe that trains a published method."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from bids_unet.models._spec import MethodSpec, Settings
from bids_unet.training.recipe._augmentation import NO_AUGMENTATION, Augmentation


class Round(Settings):
    length: PositiveFloat = 1.0  # against the other rounds'
    accumulate: PositiveInt = 1  # batches to a step
    learning_rate: PositiveFloat
    # Batch normalisation uses its running statistics, as it will in use. Those of a few small
    # windows are far from them.
    fixed_statistics: bool = False


class MethodRecipe(Settings):
    network: MethodSpec
    init: str | None = None  # a model of the same method, whose weights training starts from
    steps: PositiveInt | None = None
    epochs: PositiveInt | None = None  # used where there are no `steps`
    batch: PositiveInt = 1
    rounds: Annotated[list[Round], Field(min_length=1)]
    decay: bool = False  # warm the learning rate up, then let it fall to 0
    weight_decay: NonNegativeFloat = 0.0
    checks: PositiveInt = 20  # with `epochs`, there is one after each
    keep: Literal['last', 'best'] = 'last'
    patience: PositiveInt | None = None
    stiffness: NonNegativeFloat = 10.0  # the Bayesian loss's λ
    points: PositiveInt | None = None  # estimate that loss from so many voxels
    augmentation: Augmentation = NO_AUGMENTATION

    @field_validator('augmentation', mode='before')
    @classmethod
    def _only_named_steps(cls, steps: Any) -> Any:
        return dict(NO_AUGMENTATION) | steps if isinstance(steps, dict) else steps

    @model_validator(mode='after')
    def _check_schedule(self) -> Self:
        if not self.steps and not self.epochs:
            raise ValueError('give steps or epochs')
        if self.patience and self.keep != 'best':
            raise ValueError('patience needs keep = "best"')
        return self

    def round_at(self, share_done: float) -> Round:
        remaining = share_done * sum(one.length for one in self.rounds)
        for one in self.rounds:
            if (remaining := remaining - one.length) < 0:
                return one
        return self.rounds[-1]
