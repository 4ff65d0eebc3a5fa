"""The interface that puts a scan's files in the output folder.

niworkflows' DerivativesDataSink rewrites headers, is not atomic, and indexes all of TemplateFlow
when it is imported.
"""

import shutil
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet._files import atomic_path, remove_partials
from bids_unet._locks import locked, output_lock
from bids_unet.reports._record import ScanRecord, read_record, read_record_if_any


class _Inputs(BaseInterfaceInputSpec):
    output_dir = traits.Str(mandatory=True)
    derivatives = traits.List(File(exists=True), mandatory=True)
    derivatives_dir = traits.Str(mandatory=True, desc='within the output folder')
    reportlets = traits.List(File(exists=True), mandatory=True, desc='the record comes last')
    reportlets_dir = traits.Str(mandatory=True, desc='within the output folder')
    fingerprint = traits.Str(desc='of all that the result depends on')


class _Outputs(TraitedSpec):
    files = traits.List(File(exists=True))


class Publish(SimpleInterface):
    """Copy each file atomically. The record comes last, so it vouches for the others."""

    input_spec = _Inputs
    output_spec = _Outputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        inputs, root = self.inputs, Path(self.inputs.output_dir)
        *figures, draft = inputs.reportlets
        copies = {
            f'{folder}/{Path(file).name}': file
            for files, folder in (
                (inputs.derivatives, inputs.derivatives_dir),
                (figures, inputs.reportlets_dir),
            )
            for file in files
        }
        record, target = read_record(Path(draft)), root / inputs.reportlets_dir / Path(draft).name
        subject = Path(inputs.reportlets_dir).parts[0]
        with locked(output_lock(root, subject)):
            for folder in (inputs.derivatives_dir, inputs.reportlets_dir):
                remove_partials(root / folder)
            earlier = read_record_if_any(target) or ScanRecord(source=record.source)
            others = [n for n in earlier.files if n not in copies and _is_of(n, subject)]
            # Until the last file is in place, old and new ones are mixed.
            error = (
                f'{record.name}: its results were being written when the job ended. Run it again.'
            )
            earlier.model_copy(update={'files': [*copies, *others]}).as_failed(error).save(target)
            for name, file in copies.items():
                with atomic_path(root / name) as partial:
                    shutil.copyfile(file, partial)
            if earlier.mask_digest and earlier.mask_digest != record.mask_digest:
                # These belong to another mask, as tissues do after a rerun with --mask-only.
                for name in others:
                    (root / name).unlink(missing_ok=True)
            record.files = [*copies, *(name for name in others if (root / name).exists())]
            record.fingerprint = inputs.fingerprint or ''
            record.save(target)
        self._results['files'] = [*(str(root / name) for name in copies), str(target)]
        return runtime


def _is_of(name: str, subject: str) -> bool:
    return Path(name).parts[0] == subject and '..' not in Path(name).parts
