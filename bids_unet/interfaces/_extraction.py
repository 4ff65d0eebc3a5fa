"""The interface behind the stand-ins for the brain extraction of niworkflows and nirodents."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype import logging
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    OutputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet._errors import BidsUnetError
from bids_unet._quality import VERDICTS
from bids_unet.image._io import load_image, save_image
from bids_unet.utils._files import split_image_name
from bids_unet.utils._threads import limited_threads

_ATROPOS_ORDER = ('CSF', 'GM', 'WM')
_FROM_BIDS_CODES = np.array([0, 2, 3, 1], np.uint8)


class _Inputs(BaseInterfaceInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc='the first is segmented')
    model = Directory(exists=True, mandatory=True)
    fingerprint = traits.Str(desc='changes with the model or software, so that results are redone')
    species = traits.Str()
    contrast = traits.Str(mandatory=True)
    stop_on_fail = traits.Bool(True, usedefault=True)
    output_dir = traits.Str(desc='gets copies of the corrected image, the brain and the mask')
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _Outputs(TraitedSpec):
    out_file = traits.List(File(exists=True), desc='each image, corrected and stripped')
    out_mask = File(exists=True)
    bias_corrected = OutputMultiObject(File(exists=True))
    bias_image = OutputMultiObject(File(exists=True))
    out_segm = File(exists=True, desc='1 CSF, 2 GM, 3 WM')
    out_tpms = traits.List(File(exists=True), desc='CSF, GM and WM')
    out_corrected = File(exists=True, desc='the first of bias_corrected')
    out_brain = File(exists=True, desc='the first of out_file')
    verdict = traits.Enum(*VERDICTS)
    warnings = traits.List(traits.Str)


class ExtractBrain(SimpleInterface):
    input_spec = _Inputs
    output_spec = _Outputs

    def _run_interface(self, runtime: Any) -> Any:
        with limited_threads(self.inputs.num_threads):
            self._extract([Path(file) for file in self.inputs.in_files], Path(runtime.cwd))
        return runtime

    def _extract(self, sources: list[Path], folder: Path) -> None:
        from bids_unet._api import segment
        from bids_unet.image._scan import read_on_grid_of
        from bids_unet.inference.steps._bias_from_tissues import bias_field_of

        inputs, results = self.inputs, self._results
        species, model = inputs.species or None, Path(inputs.model)
        result = segment(sources[0], species=species, contrast=inputs.contrast, model=model)
        # The graph around this one shows no report of ours.
        if result.verdict == 'fail' and inputs.stop_on_fail:
            raise BidsUnetError(f'{sources[0]}: its mask failed the checks. {result.reasons[0]}')
        for warning in result.warnings:
            logging.getLogger('nipype.interface').warning('%s: %s', sources[0].name, warning)
        scan, mask = result._parts.scan, result._parts.labelling.mask
        stem = split_image_name(sources[0])[0]

        def save(values: Any, ending: str, where: Path = folder) -> str:
            return str(save_image(scan.image_of(values), where / f'{stem}_{ending}.nii.gz'))

        maps = dict[str, Any]()
        if result.has_tissues or len(sources) > 1:
            maps = {name: scan.values_of(image) for name, image in result.probabilities.items()}
            results['out_segm'] = save(_FROM_BIDS_CODES[scan.values_of(result.tissues)], 'segm')
            results['out_tpms'] = [save(maps[name], f'{name}_tpm') for name in _ATROPOS_ORDER]
        results.update(out_file=[], bias_corrected=[], bias_image=[])
        for number, source in enumerate(sources):
            other = read_on_grid_of(scan, load_image(source)) if number else scan
            field = bias_field_of(other, maps) if number else scan.values_of(result.bias_field)
            corrected, mark = other.as_read / field, f'{number + 1}' if number else ''
            results['bias_image'].append(save(field, f'bias{mark}'))
            results['bias_corrected'].append(save(corrected, f'corrected{mark}'))
            results['out_file'].append(save(corrected * mask, f'brain{mark}'))
            if inputs.output_dir and not number:
                copies = {'corrected': corrected, 'brain': corrected * mask, 'mask': np.uint8(mask)}
                for ending, values in copies.items():
                    save(values, ending, Path(inputs.output_dir))
        results.update(
            out_mask=save(np.uint8(mask), 'mask'),
            out_corrected=results['bias_corrected'][0],
            out_brain=results['out_file'][0],
            verdict=result.verdict,
            warnings=list(result.warnings),
        )
