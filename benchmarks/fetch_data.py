"""Build human, macaque and rodent evaluation datasets from the public files in sources.tsv.

Give the folder to the tests and benchmarks as BIDS_UNET_TEST_DATA. Run the same command again to
finish a download that was stopped. docs/reproducing.md#the-evaluation-data says more.
"""

import argparse
import csv
import gzip
import hashlib
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import nibabel as nb
import numpy as np
import requests

from bids_unet.utils._files import write_bytes, write_json, write_text, write_tsv

MANIFEST = Path(__file__).with_name('sources.tsv')
GITHUB = 'https://raw.githubusercontent.com'
# A dataset with this file is not whole, so its medians are not those of docs/benchmarks.md.
PARTIAL_MARK = '.partial'
_GZIP_MAGIC = b'\x1f\x8b'


class Source(NamedTuple):
    """One row of the manifest."""

    dataset: str
    subject: str
    species: str
    name: str  # a scan's suffix, or the ending of a reference mask
    repository: str
    commit: str
    path: str
    voxels_sha256: str

    @property
    def is_mask(self):
        return self.name.endswith('_mask')

    def file_in(self, folder):
        root = Path(folder, 'bids', self.dataset, 'derivatives/reference' if self.is_mask else '')
        return root / self.subject / 'anat' / f'{self.subject}_{self.name}.nii.gz'


class FetchError(Exception):
    """A file could not be had, or is not the one that the manifest names."""


def read_manifest(path):
    return [Source(**row) for row in csv.DictReader(path.read_text().splitlines(), delimiter='\t')]


def voxel_checksum(image, is_mask):
    """Hash an image's shape and voxels, which stay the same however the file is compressed."""
    values = np.asarray(image.dataobj).squeeze()
    values = (values > 0 if is_mask else values).astype('<f4')
    return hashlib.sha256(np.array(values.shape, '<i4').tobytes() + values.tobytes('F')).hexdigest()


def fetch(source, folder, server, scan):
    """Download one file, unless it is there and right. A mask takes the header of its `scan`."""
    target = source.file_in(folder)
    if target.exists():
        _checked_image(target.read_bytes(), source, target)
        return
    url = f'{server}/{source.repository}/{source.commit}/{quote(source.path)}'
    try:
        response = requests.get(url, timeout=60)
        response.raise_for_status()
    except requests.RequestException as error:
        raise FetchError(f'{url}: cannot be downloaded ({error}). Try again later.') from error
    content = response.content
    image = _checked_image(content, source, url)
    if source.is_mask:
        grid, inside = nb.load(scan.file_in(folder)), np.asarray(image.dataobj).squeeze() > 0
        if inside.shape != grid.shape[:3]:
            raise FetchError(f'{url}: has another shape than its scan. Correct the manifest.')
        content = nb.Nifti1Image(inside.astype(np.uint8), grid.affine).to_bytes()
    write_bytes(target, content if content.startswith(_GZIP_MAGIC) else gzip.compress(content))


def _checked_image(content, source, origin):
    remedy = 'Delete it, and run again' if isinstance(origin, Path) else 'Report this as a bug'
    try:
        plain = gzip.decompress(content) if content.startswith(_GZIP_MAGIC) else content
        image = nb.Nifti1Image.from_bytes(plain)
        checksum = voxel_checksum(image, source.is_mask)
    except Exception as error:  # gzip, zlib and nibabel share no narrower class
        raise FetchError(f'{origin}: is not a whole NIfTI image ({error}). {remedy}.') from error
    if checksum != source.voxels_sha256:
        raise FetchError(
            f'{origin}: its voxels have the checksum {checksum}, but the manifest has '
            f'{source.voxels_sha256}. {remedy}.'
        )
    return image


def build(sources, folder, server):
    """Fetch every source and describe the datasets. Return a message for each failure."""
    errors = []
    for dataset in dict.fromkeys(source.dataset for source in sources):
        root, own = folder / 'bids' / dataset, [s for s in sources if s.dataset == dataset]
        if root.is_dir() and any(root.iterdir()) and not (root / PARTIAL_MARK).exists():
            errors.append(f'{root}: holds other data. Give a new folder.')
            continue
        write_text(root / PARTIAL_MARK, 'Only the scans that benchmarks/fetch_data.py fetches.\n')
        scans = {}
        for source in sorted(own, key=lambda source: source.is_mask):
            if source.is_mask and source.subject not in scans:
                continue
            try:
                fetch(source, folder, server, scans.get(source.subject))
            except FetchError as error:
                errors.append(str(error))
            else:
                scans.setdefault(source.subject, source)
        write_json(root / 'dataset_description.json', {'Name': dataset, 'BIDSVersion': '1.10.0'})
        rows = [(scan.subject, scan.species, scan.repository) for scan in scans.values()]
        write_tsv(root / 'participants.tsv', ['participant_id', 'species', 'source'], rows)
        print(f'{root}: {len(rows)} of {len({source.subject for source in own})} scans')
    return errors


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('folder', type=Path, help='gets the datasets, in bids/')
    parser.add_argument('--manifest', type=Path, default=MANIFEST, help='another list of sources')
    parser.add_argument('--server', default=GITHUB, help='a mirror of REPOSITORY/COMMIT/PATH')
    arguments = parser.parse_args(argv)
    sources = read_manifest(arguments.manifest)
    errors = build(sources, arguments.folder, arguments.server.rstrip('/'))
    for error in errors:
        print(f'error: {error}', file=sys.stderr)
    return 1 if errors else 0


if __name__ == '__main__':
    sys.exit(main())
