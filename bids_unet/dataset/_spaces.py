"""Give each scan the templates of its species, and check them all before any scan is run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._participants_tsv import read_species
from bids_unet.dataset._plan import Job
from bids_unet.models._catalogue import read_spec
from bids_unet.spaces._request import SpaceRequest, request_spaces
from bids_unet.spaces._space import find_atlases, find_space


def with_spaces(
    jobs: Sequence[Job],
    root: Path,
    names: Sequence[str],
    atlases: Sequence[str],
    download: bool,
    trained_species: str = '',
) -> list[Job]:
    """Add the requests. `trained_species` is that of a model which is yet to be trained."""
    spec_of = cache(read_spec)
    species = {
        job: job.species or (spec_of(job.model).species if job.model else trained_species)
        for job in jobs
        if not job.scan.is_section
    }
    if not species:
        raise BidsUnetError(f'{root}: no selected scan is an MRI. Leave out --output-spaces.')
    others: list[str] = []
    with suppress(BidsUnetError):  # so that a cluster's jobs can all be given the same templates
        others += read_species(root / 'participants.tsv').values()
    requests = request_spaces(names, atlases, set(species.values()), others)

    @cache
    def checked(request: SpaceRequest, model: Path | None) -> SpaceRequest:
        if model is None:
            find_atlases(request, download)
            return request
        return replace(request, fingerprint=find_space(request, model, download).fingerprint())

    return [
        replace(job, spaces=tuple(checked(one, job.model) for one in requests[species[job]]))
        if job in species
        else job
        for job in jobs
    ]
