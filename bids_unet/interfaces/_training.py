"""The interfaces that query TemplateFlow and train a model."""

import hashlib
import math
import tomllib
from pathlib import Path
from typing import Any

from filelock import FileLock
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet._version import __version__
from bids_unet.models._catalogue import SPEC_FILE, checksum, find_model
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._find import SourceFiles, find_sources, paths_read
from bids_unet.utils._threads import limited_threads


class _RecipeInputs(BaseInterfaceInputSpec):
    recipe = traits.Str(mandatory=True, desc='as TOML')
    data_dir = traits.Str(desc="where the recipe's paths start")


class _QueryInputs(_RecipeInputs):
    download = traits.Bool(False, usedefault=True, desc='fetch missing template files')


class _QueryOutputs(TraitedSpec):
    files = traits.List(File(exists=True), desc='all that training reads')


class QueryTemplates(SimpleInterface):
    input_spec = _QueryInputs
    output_spec = _QueryOutputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        _, sources = _resolve(self.inputs, self.inputs.download)
        self._results['files'] = [str(path) for path in paths_read(sources)]
        return runtime


class _TrainInputs(_RecipeInputs):
    files = traits.List(File(exists=True), mandatory=True)
    cache_dir = traits.Str(mandatory=True)
    minutes = traits.Float(math.inf, usedefault=True)
    device = traits.Str('cpu', usedefault=True)
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _TrainOutputs(TraitedSpec):
    model = Directory(exists=True)
    fingerprint = traits.Str()


class TrainModel(SimpleInterface):
    """Train into the cache, unless the model is there. Of jobs that start together, one trains."""

    input_spec = _TrainInputs
    output_spec = _TrainOutputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        from bids_unet.training._train import train
        from bids_unet.training.check._run import check_model
        from bids_unet.training.check._views import template_views
        from bids_unet.training.engine._runner import RunOptions, digest_of

        inputs = self.inputs
        recipe, sources = _resolve(inputs, download=False)
        start = checksum(find_model(recipe.init)) if recipe.init else ''
        facts = (inputs.recipe, str(inputs.minutes), start, digest_of(map(Path, inputs.files)))
        key = hashlib.sha256('\n'.join(facts).encode()).hexdigest()[:12]
        folder = Path(inputs.cache_dir, f'{recipe.name}-{key}')
        folder.parent.mkdir(parents=True, exist_ok=True)
        # The system frees the lock if its holder dies, and the next job resumes the checkpoints.
        with FileLock(folder.with_name(f'.{folder.name}.lock')):
            if not (folder / SPEC_FILE).exists():
                with limited_threads(inputs.num_threads):
                    options = RunOptions(inputs.minutes, device=inputs.device)
                    if trained := train(recipe, sources, folder, options):
                        check_model(folder, template_views(recipe, trained.cohort))
        self._results.update(model=str(folder), fingerprint=f'{__version__} {checksum(folder)}')
        return runtime


def _resolve(inputs: Any, download: bool) -> tuple[Recipe, list[SourceFiles]]:
    recipe = Recipe.model_validate(tomllib.loads(inputs.recipe))
    return recipe, find_sources(
        recipe, Path(inputs.data_dir) if inputs.data_dir else None, download
    )
