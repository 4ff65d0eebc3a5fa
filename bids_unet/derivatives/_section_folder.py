"""Label sections that are not in BIDS, into one flat folder."""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet._version import __version__
from bids_unet.dataset._naming import FIGURES
from bids_unet.derivatives._publish import publish
from bids_unet.derivatives._sections import SectionTask, process_section
from bids_unet.models._section_store import SectionModel
from bids_unet.reports._record import RECORD_ENDING, ScanRecord, read_record, read_record_if_any
from bids_unet.sections._label_files import as_label_file, is_image, section_stem
from bids_unet.sections._reading import PixelSize
from bids_unet.utils._files import digest_of_file
from bids_unet.utils._locks import locked, output_lock

REPORT = 'sections'
_NO_MEMORY = 'It does not fit in memory. Allow more, or export it smaller.'


def list_images(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """List the sections, with those of any folder, and the label images that were among them."""
    found = []
    for path in paths:
        found += sorted(filter(is_image, path.iterdir())) or [path] if path.is_dir() else [path]
    found = list(dict.fromkeys(found))
    return [p for p in found if not as_label_file(p)], [p for p in found if as_label_file(p)]


@dataclass(frozen=True)
class SectionFolder:
    root: Path
    model: SectionModel
    pixel_size: PixelSize | None
    channel: str | None
    review_reasons: tuple[str, ...]

    def label(self, path: Path) -> ScanRecord:
        """Label an image, unless an earlier run finished it in the same way."""
        stem, uri = section_stem(path), path.resolve().as_uri()
        target = self.root / FIGURES / f'{stem}{RECORD_ENDING}'
        facts = [self._settings, uri, digest_of_file(path)]
        fingerprint = hashlib.sha256(json.dumps(facts).encode()).hexdigest()
        with locked(output_lock(self.root, REPORT)):
            earlier = read_record_if_any(target)
            if earlier and earlier.fingerprint == fingerprint and self._is_whole(earlier):
                return earlier
            self._check_names_are_free(stem, uri, earlier)
        with tempfile.TemporaryDirectory(prefix='bids-unet-') as scratch:
            task = SectionTask(path, stem, uri, self.pixel_size, self.channel, self.review_reasons)
            try:
                files, (*figures, draft) = process_section(task, self.model, Path(scratch))
            except (BidsUnetError, MemoryError) as cause:
                error = cause if isinstance(cause, BidsUnetError) else BidsUnetError(_NO_MEMORY)
                failed = earlier or ScanRecord(source=path.name, is_section=True)
                failed.as_failed(error.about(path)).save(target)
                raise error from None
            record = read_record(draft).model_copy(update={'fingerprint': fingerprint})
            copies = {f.name: f for f in files} | {f'{FIGURES}/{f.name}': f for f in figures}
            with locked(output_lock(self.root, REPORT)):
                publish(self.root, copies, record, target)
        return record

    @cached_property
    def _settings(self) -> list[object]:
        return [
            __version__,
            self.model.checksum,
            self.pixel_size,
            self.channel,
            self.review_reasons,
        ]

    def _is_whole(self, record: ScanRecord) -> bool:
        return all((self.root / name).is_file() for name in record.files)

    def _check_names_are_free(self, stem: str, uri: str, earlier: ScanRecord | None) -> None:
        starts = [stem, *(f'{stem}_desc-{name}' for name in self.model.spec.label_sets)]
        names = (f'{s}_dseg.{end}' for s in starts for end in ('png', 'tsv', 'json', 'geojson'))
        for name in names:
            if (self.root / name).exists() and name not in (earlier.files if earlier else ()):
                raise BidsUnetError(
                    f'{self.root / name}: would be overwritten, and bids-unet has no record of '
                    'writing it. Move it, or choose another folder.'
                )
        with suppress(OSError, ValueError, LookupError, TypeError):
            other = json.loads((self.root / f'{stem}_dseg.json').read_bytes())['Sources'][0]
            if other != uri:
                raise BidsUnetError(
                    f'{self.root}: holds the results of another image named {stem}, {other}. '
                    'Rename one of the two, or choose another folder.'
                )
