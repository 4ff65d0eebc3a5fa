"""Score an output folder against the references of an evaluation dataset."""

import argparse
import json
import sys
from pathlib import Path

import scoring
from common import print_scores

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument('dataset', type=Path, help='a BIDS dataset with derivatives/reference')
parser.add_argument('output', type=Path, help='what `participant` wrote for it')
parser.add_argument('--space', metavar='TEMPLATE', help='score the transforms and parcels instead')
parser.add_argument('--json', action='store_true', help='print JSON in place of a table')
arguments = parser.parse_args()
for folder in (arguments.dataset / 'derivatives' / 'reference', arguments.output):
    if not folder.is_dir():
        sys.exit(f'{folder}: is not a folder. See docs/reproducing.md#the-scores.')
if arguments.space:
    import space_scoring

    rows = space_scoring.score_dataset(arguments.dataset, arguments.output, arguments.space)
else:
    rows = scoring.score_dataset(arguments.dataset, arguments.output)
if arguments.json:
    print(json.dumps(rows))
else:
    print_scores(rows)
