"""Read blind rankings and their key, and count Yeh's pairwise votes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import permutations
from math import inf
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, Field, PositiveInt, ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet.models._spec import explain
from bids_unet.ratings._exports import NO_TIME, Text, Time, check_version
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import parse_json

FORMAT_VERSION = 1


class Key(BaseModel):
    """Which tool is behind each picture of a blind comparison. The page hides it."""

    format_version: int = FORMAT_VERSION
    comparison: str
    tools: list[str]
    scans: list[str]
    orders: list[list[str]]  # for each scan, the tool behind each letter


class Ranking(BaseModel):
    item: PositiveInt  # the scan's number on the page
    ranks: list[PositiveInt | None]  # for each letter; 1 is the best
    time: Time = NO_TIME


class Rankings(BaseModel):
    comparison: Text
    rater: Annotated[Text, Field(min_length=1)]
    rankings: list[Ranking]


@dataclass
class Tally:
    """The counts of a blind comparison. Pairs are (preferred, other)."""

    raters: int = 0
    rankings: int = 0
    votes: dict[tuple[str, str], float] = field(default_factory=dict)
    unweighted: dict[tuple[str, str], float] = field(default_factory=dict)
    first_places: dict[str, float] = field(default_factory=dict)


_Stored = TypeVar('_Stored', Key, Rankings)


def read_key(path: Path) -> Key:
    return _read(path, Key, 'Give the folder that `bids-unet compare` wrote.')


def read_rankings(path: Path, key: Key) -> Rankings:
    remedy = "Export them from this comparison's page."
    given = _read(path, Rankings, remedy)
    fits = all(r.item <= len(key.scans) and len(r.ranks) == len(key.tools) for r in given.rankings)
    if given.comparison.lower() != key.comparison or not fits:
        raise BidsUnetError(f'{path}: has the rankings of another comparison. {remedy}')
    return given


def count_votes(files: Iterable[Rankings], key: Key) -> Tally:
    """Count the rankings. A tie gives each side half, and tools without a rank tie for last.

    Each rater has one vote on each pair, which their rankings share equally.
    """
    given = [(file.rater.lower(), ranking) for file in files for ranking in file.rankings]
    given.sort(key=lambda pair: pair[1].time)
    latest = {(rater, ranking.item): ranking.ranks for rater, ranking in given}
    latest = {which: ranks for which, ranks in latest.items() if any(ranks)}
    counts = Counter(rater for rater, _ in latest)

    pairs = dict.fromkeys(permutations(key.tools, 2), 0.0)
    tally = Tally(len(counts), len(latest), pairs, pairs.copy(), dict.fromkeys(key.tools, 0.0))
    for (rater, item), ranks in latest.items():
        rank = {tool: given or inf for tool, given in zip(key.orders[item - 1], ranks, strict=True)}
        for one, other in pairs:
            share = 0.5 if rank[one] == rank[other] else float(rank[one] < rank[other])
            tally.votes[one, other] += share / counts[rater]
            tally.unweighted[one, other] += share
        best = [tool for tool in rank if rank[tool] == min(rank.values())]
        for tool in best:
            tally.first_places[tool] += 1 / (len(best) * counts[rater])
    return tally


def _read(path: Path, kind: type[_Stored], remedy: str) -> _Stored:
    if not path.exists():
        raise BidsUnetError(f'{path}: no such file. {remedy}')
    content = parse_json(read_user_text(path), path)
    try:
        if isinstance(content, dict):
            check_version(content, FORMAT_VERSION, path)
        return kind.model_validate(content)
    except ValidationError as error:
        raise BidsUnetError(f'{path}: is not valid ({explain(error)}). {remedy}') from error
