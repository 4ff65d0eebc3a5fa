"""Train the published methods into a cache folder, and print their tables in docs/benchmarks.md.

A stopped run goes on where it was. Each scan's scores are written to CACHE_DIR/scores.json.
"""

import argparse
import sys
from pathlib import Path

# Python starts with this folder on its path, but the benchmarks import from the one above.
sys.path.insert(0, str(Path(__file__).absolute().parents[1]))

from bids_unet.utils._threads import limited_threads
from published import tables
from published.training import PANELS

parser = argparse.ArgumentParser('python benchmarks/published', description=__doc__)
parser.add_argument('cache', metavar='CACHE_DIR', type=Path)
parser.add_argument(
    'parts', nargs='*', help='comparison, figure-3, transfer or contrast (default: all)'
)
parser.add_argument(
    '--rows', nargs='+', choices=PANELS, default=list(PANELS), help='only these rows of figure-3'
)
arguments = parser.parse_args()
parts = {
    'comparison': tables.comparison,
    'figure-3': lambda folder: tables.figure_3(folder, arguments.rows),
    'transfer': tables.transfer,
    'contrast': tables.contrast,
}
if unknown := set(arguments.parts) - parts.keys():
    parser.error(f'{", ".join(unknown)}: choose among {", ".join(parts)}')
arguments.cache.mkdir(parents=True, exist_ok=True)
with limited_threads(1):
    for part in arguments.parts or parts:
        print(f'\n{part}\n', flush=True)
        parts[part](arguments.cache.absolute())
