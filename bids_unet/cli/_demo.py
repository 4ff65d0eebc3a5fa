"""`bids-unet demo`: run the whole app on an image that nilearn ships."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.cli import _participant
from bids_unet.cli._options import absolute_path
from bids_unet.utils._files import write_bytes, write_json, write_text

_IMAGE = 'datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz'
_ABOUT = """\
The demo image is the ICBM152 2009a symmetric T1w template (Fonov et al., 2011), as nilearn ships
it: a skull-stripped average of 152 adults, not one person's scan. A close relative of it is among
the model's training data, so this shows how bids-unet works, not how accurate it is.
Copyright 1993-2004 Louis Collins, McConnell Brain Imaging Centre, Montreal Neurological Institute,
McGill University.
"""


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet demo', description='Make a one-subject BIDS dataset and segment it, offline.'
    )
    parser.add_argument(
        'folder', metavar='DIR', type=absolute_path, help='gets the folders bids and derivatives'
    )
    return parser


def run(arguments: Namespace) -> int:
    dataset, output = arguments.folder / 'bids', arguments.folder / 'derivatives'
    _write_dataset(dataset)
    print(_ABOUT)
    command = [str(dataset), str(output), 'participant']
    print('Running: bids-unet', *command, flush=True)
    return _participant.run(_participant.make_parser().parse_args(command))


def _write_dataset(root: Path) -> None:
    readme = root / 'README'
    is_ours = readme.is_file() and readme.read_bytes().startswith(_ABOUT[:30].encode())
    if root.is_dir() and any(root.iterdir()) and not is_ours:
        raise BidsUnetError(f'{root}: holds other data. Give the demo a new folder.')
    # Finding the file does not need nilearn's slow import.
    nilearn = find_spec('nilearn')
    image = Path(nilearn.origin).parent / _IMAGE if nilearn and nilearn.origin else Path(_IMAGE)
    if not image.is_file():
        raise BidsUnetError(f'{image}: is missing. Install nilearn again.')
    write_text(readme, _ABOUT)
    description = {'Name': 'bids-unet demo', 'BIDSVersion': '1.10.0', 'DatasetType': 'raw'}
    write_json(root / 'dataset_description.json', description)
    write_text(root / 'participants.tsv', 'participant_id\tspecies\nsub-icbm152\thomo sapiens\n')
    write_bytes(root / 'sub-icbm152/anat/sub-icbm152_T1w.nii.gz', image.read_bytes())
