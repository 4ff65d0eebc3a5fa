"""Align each scan of a session with its best anatomical one, once all have been segmented.

It works from the output folder, so that the scans may come from different runs.
"""

from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet._quality import VERDICTS
from bids_unet.dataset._naming import ENDINGS, SUFFIXES, BidsScan, name_scan, session_of
from bids_unet.derivatives import _folder as output
from bids_unet.derivatives._spaces import registration_facts, transform_stems
from bids_unet.image._io import load_image
from bids_unet.image._orientation import linear_of
from bids_unet.image._scan import read_scan
from bids_unet.reports._boilerplate import describe_rigid
from bids_unet.reports._legends import ALIGNED
from bids_unet.reports._record import Alignment, ScanRecord
from bids_unet.reports._space_figures import draw_alignment
from bids_unet.spaces._anatomy import Anatomy
from bids_unet.spaces._pictures import side_by_side
from bids_unet.spaces._registration import Registration
from bids_unet.utils._files import write_json
from bids_unet.utils._locks import locked, output_lock
from bids_unet.utils._tables import read_json

_AS_THICK = 1.5  # slices within this factor of the thinnest count as equally good


class _Member(NamedTuple):
    scan: BidsScan
    record: ScanRecord
    mask: Path
    orientation: str
    voxel_size: list[float]

    def anatomy(self) -> Anatomy:
        scan = read_scan(load_image(self.scan.path))
        upright = scan.with_linear(linear_of(self.orientation, self.voxel_size))
        mask = upright.values_of(load_image(self.mask)) > 0
        if mask.shape != upright.grid.shape:
            raise BidsUnetError(f'{scan.name}: has changed since it was segmented. Run it again.')
        return Anatomy.of_mask(upright, mask, self.record.status)


def align_sessions(
    bids_dir: Path, output_dir: Path, subject: str, images: list[Path]
) -> tuple[list[str], list[str]]:
    """Bring a subject's rigid transforms up to date. Return the warnings and the errors."""
    warnings, errors, is_changed = [], [], False
    with locked(output_lock(output_dir, subject)):
        for members in _sessions(bids_dir, output_dir, subject, images):
            reference, anatomy = _best(members), None
            for member in members:
                record, wanted = member.record, _fingerprint(member, reference)
                if not _is_up_to_date(record.alignment, wanted, output_dir):
                    is_changed = True
                    _withdraw(member, output_dir)
                    try:
                        if reference and wanted:
                            anatomy = anatomy or reference.anatomy()
                            _align(member, reference, anatomy, output_dir)
                    except BidsUnetError as error:
                        errors.append(error.about(member.scan.path))
                texts = record.alignment.warnings if record.alignment else ()
                warnings += [f'{record.name}: {text}' for text in texts]
    if is_changed:
        output.write_report(output_dir, subject)
    return warnings, errors


def _sessions(
    bids_dir: Path, output_dir: Path, subject: str, images: list[Path]
) -> list[list[_Member]]:
    paths, sessions = {path.name: path for path in images}, dict[str | None, list[_Member]]()
    for record in output.subject_records(output_dir, subject)[0]:
        if record.name in paths and not record.is_section and record.status in VERDICTS:
            scan = name_scan(paths[record.name], bids_dir)
            stem = output_dir / scan.output(ENDINGS['mask'], '')
            facts = read_json(Path(f'{stem}.json'))
            geometry = facts['AssumedOrientation'], facts['AssumedVoxelSize']
            member = _Member(scan, record, Path(f'{stem}.nii.gz'), *geometry)
            sessions.setdefault(session_of(scan.relative), []).append(member)
    return list(sessions.values())


def _best(members: list[_Member]) -> _Member | None:
    """Choose by tissues, then thin slices, then the usual contrast, then fitness as a reference."""
    usable = [m for m in members if m.scan.suffix in SUFFIXES and m.record.status != 'fail']
    usable = [m for m in usable if any(v[0] == 'tissues' for v in m.record.volumes)] or usable
    if not usable:
        return None
    thinnest = min(max(member.voxel_size) for member in usable)
    order = ('T1w', 'UNIT1', *SUFFIXES)
    return min(
        (member for member in usable if max(member.voxel_size) <= _AS_THICK * thinnest),
        key=lambda m: (
            order.index(m.scan.suffix),
            m.record.unfitness,
            m.record.name,
        ),
    )


def _fingerprint(member: _Member, reference: _Member | None) -> str:
    """Identify the two results, or return '' for a scan that needs no transform."""
    if reference is None or reference is member:
        return ''
    return ' '.join(one.record.fingerprint + one.record.mask_digest for one in (member, reference))


def _is_up_to_date(alignment: Alignment | None, fingerprint: str, output_dir: Path) -> bool:
    if alignment is None:
        return not fingerprint
    is_whole = all((output_dir / name).is_file() for name in alignment.files)
    return is_whole and alignment.fingerprint == fingerprint


def _withdraw(member: _Member, output_dir: Path) -> None:
    record = member.record
    if earlier := record.alignment:
        record.alignment = None
        record.files = [name for name in record.files if name not in earlier.files]
        record.figures.pop(ALIGNED, None)
        record.slices.pop(ALIGNED, None)
        record.save(member.scan.record_path(output_dir))
        for name in earlier.files:
            if name.startswith(f'{member.scan.subject}/') and '..' not in Path(name).parts:
                (output_dir / name).unlink(missing_ok=True)


def _align(member: _Member, reference: _Member, anatomy: Anatomy, output_dir: Path) -> None:
    scan, record, record_path = member.scan, member.record, member.scan.record_path(output_dir)
    registration = Registration(member.anatomy(), anatomy, reference.record.name)
    # As in sMRIPrep, a second scan of the reference's own contrast is `orig`.
    own = 'orig' if scan.suffix == reference.scan.suffix else scan.suffix
    stems = transform_stems(scan.prefix, own, reference.scan.suffix)
    files = [member.mask.with_name(f'{stem}.h5') for stem in stems]
    registration.save_transforms(*files)
    facts = {'Sources': [scan.uri, reference.scan.uri], **registration_facts(registration)}
    facts['MaskSource'] = record.mask_source
    files += [write_json(path.with_suffix('.json'), facts) for path in tuple(files)]
    figure = draw_alignment(
        record_path.with_name(scan.prefix),
        ALIGNED,
        side_by_side(registration),
        reference.record.name,
    )
    names = [path.relative_to(output_dir).as_posix() for path in (*files, figure.path)]
    record.alignment = Alignment(
        reference=reference.record.name,
        warnings=list(registration.warnings),
        files=names,
        fingerprint=_fingerprint(member, reference),
    )
    record.add_figures({ALIGNED: figure})
    record.files = list(dict.fromkeys([*record.files, *names]))
    record.methods = list(dict.fromkeys([*record.methods, describe_rigid()]))
    record.save(record_path)
