"""The interface that labels a 2D section."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet.reports._record import read_record
from bids_unet.utils._threads import limited_threads


class _Inputs(BaseInterfaceInputSpec):
    in_file = File(mandatory=True, desc='the section')
    model = Directory(exists=True, mandatory=True, desc="the model's folder")
    fingerprint = traits.Str(desc='changes with the model or software, so that results are redone')
    prefix = traits.Str(mandatory=True, desc="of the outputs' names")
    source_uri = traits.Str(mandatory=True, desc='of the section, for the sidecars')
    pixel_size = traits.List(traits.Float, usedefault=True, desc='x and y, in micrometres')
    channel = traits.Str('', usedefault=True, desc='the one to find the regions in')
    review_reasons = traits.List(traits.Str, usedefault=True, desc='reasons to review it')
    methods = traits.Str(desc='a paragraph on the workflow around the labelling')
    device = traits.Str('cpu', usedefault=True)
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _Outputs(TraitedSpec):
    files = traits.List(File(exists=True), desc='every derivative, with sidecars and tables')
    reportlets = traits.List(File(exists=True), desc='the figures, then their record')


class SegmentSection(SimpleInterface):
    """It draws too, as reading a slide takes longer than all the rest."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _run_interface(self, runtime: Any) -> Any:
        from bids_unet.derivatives._sections import SectionTask, process_section
        from bids_unet.models._section_store import load_section_model

        inputs = self.inputs
        size = (inputs.pixel_size[0], inputs.pixel_size[1]) if inputs.pixel_size else None
        names = (Path(inputs.in_file), inputs.prefix, inputs.source_uri)
        task = SectionTask(*names, size, inputs.channel or None, tuple(inputs.review_reasons))
        with limited_threads(inputs.num_threads):
            model = load_section_model(Path(inputs.model), inputs.device)
            files, reportlets = process_section(task, model, Path(runtime.cwd))
        if inputs.methods:
            record = read_record(reportlets[-1])
            record.methods.insert(0, inputs.methods)
            record.save(reportlets[-1])
        self._results.update(files=list(map(str, files)), reportlets=list(map(str, reportlets)))
        return runtime
