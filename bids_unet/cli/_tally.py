"""`bids-unet tally`: count the votes of a blind comparison."""

from argparse import ArgumentParser, Namespace

from bids_unet.cli._options import absolute_path


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet tally', description='Unblind a comparison, and count its pairwise votes.'
    )
    parser.add_argument(
        'folder', metavar='DIR', type=absolute_path, help='what `bids-unet compare` wrote'
    )
    parser.add_argument(
        'rankings',
        metavar='RANKINGS',
        nargs='*',
        type=absolute_path,
        help='files or folders that raters exported, besides those in DIR/rankings',
    )
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet.evaluation._blind import TALLY, tally_comparison

    for row in tally_comparison(arguments.folder, arguments.rankings):
        print('{tool} against {other}: {votes:.4g} to {other_votes:.4g}'.format(**row))
    print(f'Report: {arguments.folder / TALLY}')
    return 0
