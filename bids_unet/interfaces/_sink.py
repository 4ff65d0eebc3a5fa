"""The interface that puts a scan's files in the output folder.

niworkflows' DerivativesDataSink rewrites headers, is not atomic, and indexes all of TemplateFlow
when it is imported.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet.derivatives._publish import publish
from bids_unet.reports._record import read_record
from bids_unet.utils._locks import locked, output_lock
from bids_unet.utils._signals import uninterrupted


class _Inputs(BaseInterfaceInputSpec):
    output_dir = traits.Str(mandatory=True)
    derivatives = traits.List(File(exists=True), mandatory=True)
    derivatives_dir = traits.Str(mandatory=True, desc='within the output folder')
    reportlets = traits.List(File(exists=True), mandatory=True, desc='the record comes last')
    reportlets_dir = traits.Str(mandatory=True, desc='within the output folder')
    fingerprint = traits.Str(desc='of all that the result depends on')
    options = traits.List(traits.Str, desc='of the command, for the record')


class _Outputs(TraitedSpec):
    files = traits.List(File(exists=True))


class Publish(SimpleInterface):
    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        inputs, root = self.inputs, Path(self.inputs.output_dir)
        *figures, draft = inputs.reportlets
        copies = {
            f'{folder}/{Path(file).name}': Path(file)
            for files, folder in (
                (inputs.derivatives, inputs.derivatives_dir),
                (figures, inputs.reportlets_dir),
            )
            for file in files
        }
        record, target = read_record(Path(draft)), root / inputs.reportlets_dir / Path(draft).name
        subject = Path(inputs.reportlets_dir).parts[0]
        record.fingerprint = inputs.fingerprint or ''
        record.options = list(inputs.options or ())
        with locked(output_lock(root, subject)), uninterrupted():
            publish(root, copies, record, target, subject)
        self._results['files'] = [*(str(root / name) for name in copies), str(target)]
        return runtime
