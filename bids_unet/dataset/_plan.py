"""Plan a run: which scans, with which models, and what is wrong before it starts."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset import _select as dataset
from bids_unet.dataset._ages import Ages
from bids_unet.dataset._filters import Filters, read_filters
from bids_unet.dataset._gaps import describe_absence, idle_filters, ignored_scans
from bids_unet.dataset._listing import Listing, list_images
from bids_unet.dataset._microscopy import read_pixel_size
from bids_unet.dataset._naming import (
    OTHER_DATATYPES,
    SECTION_SUFFIXES,
    SPELLINGS,
    SUFFIXES,
    BidsScan,
    check_unique,
    name_scan,
)
from bids_unet.dataset._participants_tsv import read_for_species
from bids_unet.models._catalogue import find_model, is_for_sections, read_spec
from bids_unet.models._select import (
    choose_lesion_model,
    choose_model,
    choose_section_model,
    contrast_named,
)
from bids_unet.models._spec import Identity
from bids_unet.models._species import HUMAN
from bids_unet.reports._record import ScanRecord
from bids_unet.spaces._request import SpaceRequest
from bids_unet.utils._text import some_of


@dataclass(frozen=True)
class Selection:
    subjects: Sequence[str] = ()  # with `sub-`; none means all
    sessions: Sequence[str] = ()  # with `ses-`
    filter_file: Path | None = None
    validate: bool = True
    species: str | None = None
    model: str | Identity | None = None  # the latter for one that is yet to be trained
    contrasts: Sequence[str] = ()
    lesions: bool = False
    without: Sequence[str] = ()  # suffixes that are not taken unless `contrasts` names them


@dataclass(frozen=True)
class Job:
    scan: BidsScan
    species: str | None
    model: Path | None
    lesions: bool = False  # asked for, and the model has a lesion model
    fingerprint: str = ''  # of all that its result depends on
    pixel_size: tuple[float, float] | None = None  # of a section, in micrometres
    review_reasons: tuple[str, ...] = ()  # about a section
    age: float | None = None  # in years, at the scan
    spaces: tuple[SpaceRequest, ...] = ()
    correction: Path | None = None  # the user's brain mask
    correction_digest: str = ''  # of that file, or of the one that an earlier run was given


@dataclass(frozen=True)
class ScanOptions:
    mask_only: bool = False
    tissue5_probseg: bool = False
    orientation: str = 'auto'
    voxel_scale: float | None = None
    channel: str | None = None
    device: str = 'cpu'
    omp_nthreads: int = 1


@dataclass(frozen=True)
class Failure:
    message: str
    scan: BidsScan | None = None


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    finished: dict[Job, ScanRecord] = field(default_factory=dict)  # by an earlier run
    skipped: list[str] = field(default_factory=list)  # subjects that the selection leaves out
    warnings: list[str] = field(default_factory=list)
    listings: dict[str, Listing] = field(default_factory=dict)  # of the selected subjects
    filters: Filters = field(default_factory=dict)


def plan_run(root: Path, selection: Selection) -> Plan:
    present = dataset.list_subjects(root)
    if selection.validate:
        dataset.check_description(root)
    filters = read_filters(selection.filter_file) if selection.filter_file else {}
    table = None if selection.species else read_for_species(root / 'participants.tsv')
    suffixes = _suffixes(selection)
    is_usual = suffixes == [*SUFFIXES, *SECTION_SUFFIXES]
    if not selection.contrasts:
        suffixes = [suffix for suffix in suffixes if suffix not in selection.without] or suffixes
    criteria = dataset.Criteria(root, selection.sessions, suffixes, filters)

    plan, ages = Plan(filters=filters), Ages(root)
    listings = plan.listings = list_images(root, _known_subjects(root, present, selection, plan))
    found = {subject: criteria.select(listing.images) for subject, listing in listings.items()}
    plan.warnings += idle_filters(criteria, listings, selection.filter_file)
    plan.warnings += ignored_scans(criteria, listings)
    _check_gaps(criteria, listings, found, selection, plan)

    guessed: dict[str, list[str]] = {}
    for subject, paths in found.items():
        scans = [name_scan(path, root) for path in paths]
        try:
            species = selection.species or (table and table.species(subject)) or None
            if table and scans and not species and not selection.model:
                species = table.species_of_the_others(subject) or None
                guessed.setdefault(species or '', []).append(subject)
        except BidsUnetError as error:
            plan.failures += [Failure(error.about(scan.path), scan) for scan in scans]
            continue
        if is_usual and not _has_section_model(species):
            # An MRI study is not failed by microscopy that nobody asked for.
            scans = [scan for scan in scans if not scan.is_section] or scans
        for scan in scans:
            try:
                if selection.validate:
                    dataset.check_name(scan.path, root)
                check_unique(scan, listings[subject].ignored)
                job = _make_job(root, scan, species, selection)
                plan.jobs.append(replace(job, age=ages.in_years(scan)))
            except BidsUnetError as error:
                plan.failures.append(Failure(error.about(scan.path), scan))
    plan.warnings += [
        f'{root / "participants.tsv"}: gives no species for {some_of(subjects)}, so that of the '
        f'others is taken: {name}. Add it to the table.'
        for name, subjects in guessed.items()
        if name
    ]
    if selection.lesions and plan.jobs and not any(job.lesions for job in plan.jobs):
        raise BidsUnetError(f'{root}: no selected scan is a human T1w. Leave out --lesion-mask.')
    return plan


def _check_gaps(
    criteria: dataset.Criteria,
    listings: dict[str, Listing],
    found: dict[str, list[Path]],
    selection: Selection,
    plan: Plan,
) -> None:
    """Fail the folders that cannot be read, and the subjects that lack a scan for no reason."""
    root, lacking = criteria.root, {}
    is_narrowed = bool(
        selection.sessions or selection.contrasts or criteria.filters.keys() & criteria.suffixes
    )
    for subject, listing in listings.items():
        obstacles = criteria.obstacles(listing) if listing.is_participant else []
        plan.failures += map(Failure, obstacles)
        if not (found[subject] or obstacles or criteria.excuses(listing)):
            lacking[subject] = listing
    # A job that is given only subjects without scans of their own has nothing to do, and no fault.
    if not any(found.values()) and (lacking or not (selection.subjects or plan.failures)):
        place = root / next(iter(lacking)) if len(lacking) == 1 else root
        plan.failures.append(
            Failure(describe_absence(place, criteria, lacking.values(), is_narrowed))
        )
        return
    _check_sessions(root, list(listings), selection, plan)
    for subject, listing in lacking.items():
        if is_narrowed and not selection.subjects:
            plan.skipped.append(subject)
        else:
            message = describe_absence(root / subject, criteria, [listing], is_narrowed)
            plan.failures.append(Failure(message))


def _has_section_model(species: str | None) -> bool:
    with suppress(BidsUnetError):
        return bool(choose_section_model(species or HUMAN, None))
    return False


def _make_job(root: Path, scan: BidsScan, species: str | None, selection: Selection) -> Job:
    if isinstance(selection.model, Identity):
        if scan.is_section:
            raise BidsUnetError('--template trains a model for MRI. Train one for sections first.')
        return Job(scan, species, None)
    if scan.is_section:
        choice = choose_section_model(
            species or (None if selection.model else HUMAN), selection.model
        )
        size = read_pixel_size(scan.path, root)
        return Job(scan, species, choice.folder, pixel_size=size, review_reasons=choice.warnings)
    choice = choose_model(species, scan.suffix, selection.model)
    if selection.lesions:
        with suppress(BidsUnetError):
            choose_lesion_model(choice)
            return Job(scan, species, choice.folder, lesions=True)
    return Job(scan, species, choice.folder)


def suffixes_named(words: Sequence[str]) -> list[str]:
    return [contrast_named(word) or SPELLINGS.get(word.lower(), word) for word in words]


def _suffixes(selection: Selection) -> list[str]:
    """List the suffixes asked for, or else the anatomical ones that a named model takes."""
    model = selection.model
    asked = suffixes_named(selection.contrasts)
    if isinstance(model, str):
        if is_for_sections(find_model(model)):
            return asked or list(SECTION_SUFFIXES)
        model = read_spec(find_model(model))
    elif model is None and selection.species:
        choose_model(selection.species, None, None)  # to fail once, not for each scan
    if asked:
        return asked
    if model is None:
        return [*SUFFIXES, *SECTION_SUFFIXES]
    names = [name for name in model.contrasts if name not in OTHER_DATATYPES] or model.contrasts
    return list(dict.fromkeys([*names, *['UNIT1'] * ('T1w' in names)]))


def _known_subjects(root: Path, present: list[str], selection: Selection, plan: Plan) -> list[str]:
    for subject in selection.subjects:
        if subject not in present:
            examples = ', '.join(present[:5]) + (', ...' if len(present) > 5 else '')
            message = f'{root}: has no {subject}. Give --participant-label one of {examples}'
            plan.failures.append(Failure(message if message.endswith('.') else f'{message}.'))
    return [s for s in present if not selection.subjects or s in selection.subjects]


def _check_sessions(root: Path, subjects: list[str], selection: Selection, plan: Plan) -> None:
    for session in selection.sessions:
        if subjects and not any(os.path.isdir(root / subject / session) for subject in subjects):
            message = f'{root}: no selected subject has {session}. Check --session-label.'
            plan.failures.append(Failure(message))
