"""`bids-unet models`: the shipped models and their cards."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet models', description="List the shipped models, or print one model's card."
    )
    parser.add_argument('model', nargs='?', metavar='NAME_OR_DIR', help='whose card to print')
    return parser


def run(arguments: Namespace) -> int:
    from bids_unet.models._catalogue import (
        CARD_FILE,
        find_model,
        read_section_spec,
        shipped_section_models,
    )
    from bids_unet.models._select import all_shipped_specs
    from bids_unet.models._spec import Named
    from bids_unet.utils._files import read_user_text

    if arguments.model:
        print(read_user_text(find_model(arguments.model) / CARD_FILE), end='')
        return 0
    models: list[tuple[Path, Named, str]]
    models = [(f, spec, ', '.join(spec.contrasts)) for f, spec in all_shipped_specs().items()]
    models += [(f, read_section_spec(f), '2D sections') for f in shipped_section_models().values()]
    for folder, spec, images in models:
        print(f'{spec.name}: {spec.description}')
        print(f'  {spec.species}; {images}')
        print(f'  card: {folder / CARD_FILE}\n')
    print('`bids-unet models NAME` prints a card: recipe, training time, data terms and scores.')
    return 0
