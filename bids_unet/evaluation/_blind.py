"""Make a blind comparison of several tools' derivatives, and tally its rankings."""

import secrets
import string
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from random import SystemRandom
from typing import Any

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset import _select as dataset
from bids_unet.dataset._naming import SUFFIXES, name_scan
from bids_unet.evaluation._find import BRAIN_MASK, DerivativeFolder, ScanKey
from bids_unet.evaluation._label_image import Segmented, in_codes_of
from bids_unet.evaluation._read import BIDS_TISSUES, read_segmented, true_geometry
from bids_unet.image._geometry import Grid
from bids_unet.image._io import load_image
from bids_unet.image._orientation import linear_of
from bids_unet.image._scan import affine_in_mm, read_scan
from bids_unet.ratings import _votes as votes
from bids_unet.ratings._exports import files_in
from bids_unet.reports._html import counted, write_page
from bids_unet.reports._legends import COMPARED
from bids_unet.reports._mosaic import Mosaic, save_picture
from bids_unet.utils._files import write_json
from bids_unet.utils._tables import Column, write_described_table

KEY, PAGE, RANKINGS, TALLY = 'key.json', 'blind/index.html', 'rankings', 'tally.html'
_MOST_TOOLS = 9  # each rank has a key
_KINDS = {'mask': BRAIN_MASK, 'tissues': 'dseg'}
_TALLY_COLUMNS: dict[str, Column] = {
    'tool': {'Description': "The name of a tool's folder."},
    'other': {'Description': 'The tool that it is compared with.'},
    'votes': {'Description': "For the tool. A rater's rankings share one vote; a tie splits it."},
    'other_votes': {'Description': 'For the other.'},
    'unweighted': {'Description': 'For the tool, if each ranking has one vote.'},
    'other_unweighted': {'Description': 'For the other.'},
}


@dataclass
class Comparison:
    scans: int = 0
    left_out: list[str] = field(default_factory=list)  # for lack of one tool's result
    errors: list[str] = field(default_factory=list)


def make_comparison(
    bids_dir: Path,
    tools: Sequence[DerivativeFolder],
    shown: str,
    folder: Path,
    progress: Callable[[list[ScanKey]], Iterable[ScanKey]],
) -> Comparison:
    if not 2 <= len(tools) <= _MOST_TOOLS:
        raise BidsUnetError(f'{len(tools)} tools cannot be compared. Give 2 to {_MOST_TOOLS}.')
    if (folder / KEY).exists():
        raise BidsUnetError(
            f'{folder}: holds a comparison, whose rankings need its {KEY}. Choose a new folder.'
        )
    sources = _raw_scans(bids_dir, {scan.subject for tool in tools for scan in tool.scans})
    matches = {tool: tool.counterparts(sources) for tool in tools}
    names = [tool.name for tool in tools]
    key = votes.Key(comparison=secrets.token_hex(8), tools=names, scans=[], orders=[])
    outcome = Comparison()
    for scan in progress([scan for scan in sources if any(scan in m for m in matches.values())]):
        order = SystemRandom().sample(tools, len(tools))
        try:
            files = {tool: tool.find(matches[tool].get(scan), _KINDS[shown]) for tool in order}
            if lacking := [tool.name for tool in tools if not files[tool]]:
                outcome.left_out.append(f'{scan} (not in {", ".join(lacking)})')
                continue
            stem = (folder / PAGE).with_name('images') / str(len(key.scans) + 1)
            _draw(sources[scan], {path: t.root for t, path in files.items() if path}, shown, stem)
        except BidsUnetError as error:
            outcome.errors.append(str(error))
        else:
            key.scans.append(str(scan))
            key.orders.append([tool.name for tool in order])
    outcome.scans = len(key.scans)
    if not key.scans:
        outcome.errors.append(
            f'{bids_dir}: no scan has a readable {_KINDS[shown]} in every folder. Check them.'
        )
        return outcome
    data = {
        'formatVersion': votes.FORMAT_VERSION,
        'comparison': key.comparison,
        'scans': len(key.scans),
        'letters': string.ascii_uppercase[: len(tools)],
    }
    write_json(folder / KEY, key.model_dump())
    scripts, title = ('task.js', 'ranking.js'), 'Blind comparison'
    write_page(
        folder / PAGE, 'ranking.html', scripts, title=title, legend=COMPARED[shown], data=data
    )
    return outcome


def tally_comparison(folder: Path, paths: Sequence[Path]) -> list[dict[str, Any]]:
    """Count the raters' rankings for each tool.

    One bad file stops the tally, as a count without it would look complete.
    """
    key = votes.read_key(folder / KEY)
    usual = [folder / RANKINGS] if (folder / RANKINGS).is_dir() else []
    files = [votes.read_rankings(path, key) for path in files_in([*usual, *paths], ['.json'])]
    tally = votes.count_votes(files, key)
    if not tally.rankings:
        raise BidsUnetError(
            f'{folder / RANKINGS}: holds no rankings. Put the files that raters exported there.'
        )
    rows: list[dict[str, Any]] = [
        {'tool': one, 'other': other}
        | {'votes': tally.votes[one, other], 'other_votes': tally.votes[other, one]}
        | {'unweighted': tally.unweighted[one, other]}
        | {'other_unweighted': tally.unweighted[other, one]}
        for one, other in combinations(key.tools, 2)
    ]
    write_described_table(folder / 'tally.tsv', _TALLY_COLUMNS, rows)
    methods = (
        f'{counted(tally.raters, "rater")} gave {counted(tally.rankings, "ranking")} of '
        f'{len(key.tools)} tools, on the same slices, unnamed and shuffled for each scan. '
        'As in Yeh (2023), each ranking was coded '
        'as paired comparisons, a tie gave each side half, and unranked tools tied for last. Each '
        "rater's rankings were weighted to sum to one."
    )
    page = {'tally': tally, 'rows': rows, 'methods': [methods], 'references': []}
    write_page(folder / TALLY, 'tally.html', (), title='Blind comparison: votes', **page)
    return rows


def _raw_scans(bids_dir: Path, subjects: set[str]) -> dict[ScanKey, Path]:
    present = [subject for subject in dataset.list_subjects(bids_dir) if subject in subjects]
    found = dataset.find_scans(bids_dir, present, (), SUFFIXES, {}) if present else {}
    scans = (name_scan(path, bids_dir) for paths in found.values() for path in paths)
    return {ScanKey.of(scan.path.with_name(f'{scan.prefix}_mask')): scan.path for scan in scans}


def _draw(source: Path, files: dict[Path, Path], shown: str, stem: Path) -> None:
    """Draw each tool's result on one scan.

    `files` lead to their tools' folders. The slices depend on all the tools alike.
    """
    image = load_image(source)
    scan, grid = read_scan(image), Grid(image.shape[:3], affine_in_mm(image, str(source)))
    if truth := true_geometry(files):
        scan = scan.with_linear(linear_of(truth.orientation, truth.voxel_size))
    results = [read_segmented(path, root).on(grid) for path, root in files.items()]
    if shown == 'tissues':
        standard = Segmented('dseg', np.zeros(1), grid, BIDS_TISSUES, has_table=True)
        results = [in_codes_of(standard, result) for result in results]
    labels = [scan.in_own_order(result.values) for result in results]
    agreement = np.sum([one > 0 for one in labels], 0)
    if not agreement.any():
        raise BidsUnetError(
            f"{source}: every tool's result is empty, or lies elsewhere. Check them."
        )
    # Nobody's gross failure may shrink the slices of all.
    brain = agreement >= min(agreement.max(), (len(labels) + 1) // 2)
    mosaic = Mosaic.in_one_row(brain, scan.grid.spacing)
    save_picture(mosaic.scan(scan.voxels), stem.with_suffix('.jpg'))
    for letter, codes in zip(string.ascii_uppercase, labels, strict=False):
        save_picture(
            mosaic.outlines(codes, COMPARED[shown]), stem.with_name(f'{stem.name}{letter}.png')
        )
