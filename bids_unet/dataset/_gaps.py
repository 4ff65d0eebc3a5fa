"""Tell the user why scans were not found."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from bids.layout import Query

from bids_unet.dataset._listing import Listing
from bids_unet.dataset._naming import SECTION_SUFFIXES, SPELLINGS, SUFFIXES, parse_name
from bids_unet.dataset._select import Criteria
from bids_unet.utils._text import some_of


def describe_absence(
    place: Path, criteria: Criteria, listings: Iterable[Listing], is_narrowed: bool
) -> str:
    """Say what `place` lacks, and what it has that --contrast could select."""
    has_both = {SUFFIXES[0], SECTION_SUFFIXES[0]} <= set(criteria.suffixes)
    names = [name for name in criteria.suffixes if not has_both or name not in SECTION_SUFFIXES]
    text = f'{place}: has no {", ".join(names)} scan'
    text += ' or image of a section' if has_both else ''
    text += ' that the options select' if is_narrowed else ''
    others = [suffix for suffix in SPELLINGS.values() if suffix not in criteria.suffixes]
    images = (path for listing in listings for path in listing.images)
    present = {parse_name(p)[1] for p in replace(criteria, suffixes=others).select(images)}
    remedy = 'Check the options' if is_narrowed else 'Check the names of its files'
    if offered := [suffix for suffix in others if suffix in present]:
        remedy += f', or select its other scans with --contrast {" ".join(offered)}'
    return f'{text}. {remedy}.'


def idle_filters(
    criteria: Criteria, listings: Mapping[str, Listing], path: Path | None
) -> Iterator[str]:
    """Warn of each query that matches nothing, unless it only names a kind that is not there."""
    images = [image for listing in listings.values() for image in listing.images]
    for suffix, query in criteria.filters.items():
        own = replace(criteria, suffixes=[suffix])
        if suffix not in criteria.suffixes or own.select(images):
            continue
        asked = (v for name in query.keys() - {'datatype', 'suffix', 'part'} for v in query[name])
        if passed_over := replace(own, filters={}).select(images):
            yield (
                f'{path}: its {suffix.lower()} query matches no scan, so {passed_over[0].name} and '
                f'every other {suffix} is left out. Check its values.'
            )
        elif not all(isinstance(value, Query) for value in asked):
            yield f'{path}: its {suffix.lower()} query matches no scan, as there is no {suffix}.'


def ignored_scans(criteria: Criteria, listings: Mapping[str, Listing]) -> Iterator[str]:
    images = (path for listing in listings.values() for path in listing.ignored)
    if names := [path.name for path in criteria.select(images)]:
        yield f'Left out, as {criteria.root / ".bidsignore"} lists them: {some_of(names)}'
