"""A recipe's networks, with the weights that they start from."""

import hashlib
import json
from typing import Any

import torch
from torch import nn

from bids_unet._errors import BidsUnetError
from bids_unet.inference.published._preprocessing import require_libraries
from bids_unet.models._catalogue import find_model
from bids_unet.models._spec import STAGES, Identity, Role, Stage
from bids_unet.models._store import Model, build_method, build_network, load_model
from bids_unet.networks._point_unet import PointUNet
from bids_unet.training.recipe._published_schema import MethodRecipe
from bids_unet.training.recipe._schema import Recipe


class Networks:
    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        self.recipe = recipe
        self.start = load_model(find_model(recipe.init)) if recipe.init else None
        self.host = self._checked_host() if recipe.keeps_host else None
        self.stages = {stage: self._new_network(stage).to(device) for stage in STAGES}
        self.to_train: list[Role] = [] if self.host else [*STAGES]
        self.method: nn.Module | None = None
        self.method_start: Model | None = None
        if settings := recipe.method:
            require_libraries(settings.network, recipe.name)
            self.method_start = load_model(find_model(settings.init)) if settings.init else None
            self.method = self._new_method(settings).to(device)
            self.to_train.append('method')

    def fingerprint(self, role: Role, of_files: str) -> str:
        """Compute a digest of all that decides what one network learns."""
        others = {*STAGES, 'method'} - {role}
        ignored: dict[str, Any] = dict.fromkeys({*Identity.model_fields, *others, 'init'}, True)
        ignored = {'method': {'init'}} | ignored
        del ignored['structures']
        settings = self.recipe.model_dump(mode='json', exclude=ignored, exclude_defaults=True)
        digest = hashlib.sha256((of_files + json.dumps(settings)).encode())
        if role == 'method':
            for model in filter(None, [self.host, self.method_start]):
                digest.update(model.checksum.encode())
        elif self.start:
            for weights in self.start.networks[role].parameters():
                digest.update(weights.detach().numpy().tobytes())
        return digest.hexdigest()

    def _checked_host(self) -> Model:
        assert self.start
        spec, recipe = self.start.spec, self.recipe
        networks = {stage: settings.network for stage, settings in recipe.stages.items()}
        if list(spec.structures.items()) != list(recipe.structures.items()) or (
            spec.networks != networks
        ):
            raise BidsUnetError(
                f'{spec.name}: has other structures or networks than the recipe {recipe.name}, so '
                'it cannot host its method. Give the locator and the segmenter steps to train.'
            )
        return self.start

    def _new_method(self, settings: MethodRecipe) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.recipe.seed)
            network = build_method(settings.network, self.recipe.structures)
        if start := self.method_start:
            try:
                network.load_state_dict(start.method.state_dict() if start.method else {})
            except RuntimeError as error:
                raise BidsUnetError(
                    f'{settings.init}: has no {settings.network.architecture} network of these '
                    'sizes. Give the same preset and structures, or start from another model.'
                ) from error
        return network

    def _new_network(self, stage: Stage) -> PointUNet:
        recipe, start = self.recipe, self.start
        spec = recipe.stages[stage].network
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(recipe.seed)
            network = build_network(stage, spec, len(recipe.structures))
        if start:
            theirs = start.spec.networks[stage]
            if (theirs.widths, theirs.head) != (spec.widths, spec.head):
                raise BidsUnetError(
                    f'{start.spec.name}: its {stage} has widths {theirs.widths} and head '
                    f'{theirs.head}. Give the recipe the same, or start from another model.'
                )
            names = list(start.spec.structures)
            matches = [names.index(name) if name in names else None for name in recipe.structures]
            network.inherit(start.networks[stage], matches)
        return network
