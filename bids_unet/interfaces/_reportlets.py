"""The interface that draws a scan's part of the report."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet.image._orientation import linear_of
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.reports._record import RECORD_ENDING, read_record
from bids_unet.utils._threads import limited_threads, map_in_threads

_LABELS = ('mask', 'intracranial', 'lesions', 'tissue5', 'regions')


class _Inputs(BaseInterfaceInputSpec):
    in_file = File(mandatory=True, desc='the scan, which may be a link to a file not yet fetched')
    mask = File(exists=True, mandatory=True)
    tissue5 = File(exists=True)
    regions = File(exists=True)
    jacobian = File(exists=True)
    lesions = File(exists=True)
    intracranial = File(exists=True)
    probabilities = traits.List(File(exists=True))
    uncertainty = File(exists=True, mandatory=True)
    orientation = traits.Str(mandatory=True, desc='where each stored axis points')
    voxel_size = traits.List(traits.Float, mandatory=True)
    record = File(exists=True, mandatory=True)
    prefix = traits.Str(mandatory=True, desc="of the outputs' names")
    methods = traits.Str(desc='a paragraph on the workflow around the segmentation')
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _Outputs(TraitedSpec):
    files = traits.List(File(exists=True), desc='the figures, then the record that lists them')


class DrawReportlets(SimpleInterface):
    input_spec = _Inputs
    output_spec = _Outputs

    def _run_interface(self, runtime: Any) -> Any:
        from bids_unet.image._io import load_derivative, load_image
        from bids_unet.image._scan import read_scan
        from bids_unet.reports._figures import draw_figures

        inputs, folder = self.inputs, Path(runtime.cwd)
        record = read_record(Path(inputs.record))
        with limited_threads(inputs.num_threads):
            scan = read_scan(load_image(inputs.in_file))
            scan = scan.with_linear(linear_of(inputs.orientation, inputs.voxel_size))

            def read(file: str) -> Any:
                return scan.values_of(load_derivative(file))

            files = {kind: file for kind in _LABELS if (file := getattr(inputs, kind))}
            labels = dict(zip(files, map_in_threads(read, files.values()), strict=True))
            uncertainty, *maps = map_in_threads(
                read, [inputs.uncertainty, *(inputs.probabilities or ())]
            )
            figures = draw_figures(
                folder / inputs.prefix,
                scan,
                record,
                labels,
                {label.abbreviation: one for label, one in zip(THREE_TISSUES, maps, strict=False)},
                uncertainty,
                read(inputs.jacobian) if inputs.jacobian else None,
            )
        record.add_figures(figures)
        if inputs.methods:
            record.methods.insert(0, inputs.methods)
        saved = record.save(folder / f'{inputs.prefix}{RECORD_ENDING}')
        self._results['files'] = [*(str(figure.path) for figure in figures.values()), str(saved)]
        return runtime
