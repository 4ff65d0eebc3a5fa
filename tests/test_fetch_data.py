"""The command that builds evaluation data, against a server that the test starts on loopback."""

import gzip
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import nibabel as nb
import numpy as np
import pytest

import fetch_data
from bids_unet.utils._files import write_bytes, write_tsv
from fetch_data import MANIFEST, Source, read_manifest, voxel_checksum
from helpers import table, voxels

SOURCES = read_manifest(MANIFEST)
SCAN = nb.Nifti1Image(np.arange(120, dtype=np.int16).reshape(4, 5, 6), np.diag([2, 2, 3, 1]))
LABELS = nb.Nifti1Image(np.int16(voxels(SCAN) // 50)[..., None], np.eye(4))


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv('no_proxy', '127.0.0.1')
    root, requests = tmp_path / 'served', []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

        def log_error(self, *_):
            pass

    def publish(source, content):
        content = gzip.compress(content, 1) if source.path.endswith('.gz') else content
        write_bytes(root / source.repository / source.commit / source.path, content)

    with ThreadingHTTPServer(('127.0.0.1', 0), partial(Handler, directory=root)) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        url = f'http://127.0.0.1:{http.server_port}'
        yield SimpleNamespace(url=url, publish=publish, requests=requests)
        http.shutdown()


@pytest.fixture
def study(server, tmp_path):
    """Two made-up subjects on the server, and the command that fetches them."""
    sources = []
    for subject in ('sub-a', 'sub-b'):
        for name, image, ending in (('desc-brain_mask', LABELS, 'nii.gz'), ('T2w', SCAN, 'nii')):
            checksum = voxel_checksum(image, image is LABELS)
            origin = ('lab/scans', 'c0ffee', f'my data #1/{subject}_{name}.{ending}')
            sources.append(Source('rats', subject, 'rattus norvegicus', name, *origin, checksum))
            server.publish(sources[-1], image.to_bytes())
    manifest, out = tmp_path / 'sources.tsv', tmp_path / 'data'
    write_tsv(manifest, Source._fields, sources)
    run = partial(fetch_data.main, [str(out), f'--manifest={manifest}', f'--server={server.url}'])
    return SimpleNamespace(sources=sources, manifest=manifest, out=out, run=run)


def test_a_mask_is_made_binary_on_its_scans_grid_and_nothing_is_fetched_twice(study, server):
    assert study.run() == 0
    mask, scan = (nb.load(source.file_in(study.out)) for source in study.sources[:2])
    assert np.array_equal(voxels(scan), voxels(SCAN))
    assert np.array_equal(voxels(mask), voxels(SCAN) >= 50)
    assert np.array_equal(mask.affine, SCAN.affine)
    assert study.run() == 0
    assert len(server.requests) == 4


@pytest.mark.parametrize(
    ('content', 'words'),
    [
        (SCAN.slicer[::-1].to_bytes(), 'checksum'),
        (SCAN.to_bytes()[:-9], 'not a whole NIfTI'),
        (b'version https://git-lfs.github.com/spec/v1', 'not a whole NIfTI'),
    ],
    ids=['changed', 'cut', 'pointer'],
)
def test_a_wrong_file_is_not_kept_and_stops_no_other(study, server, capsys, content, words):
    server.publish(study.sources[1], content)
    assert study.run() == 1
    assert words in capsys.readouterr().err
    assert not list(study.out.rglob('sub-a*'))
    subjects = partial(table, study.out / 'bids/rats/participants.tsv')
    assert [row['participant_id'] for row in subjects()] == ['sub-b']
    server.publish(study.sources[1], SCAN.to_bytes())
    assert study.run() == 0
    assert len(subjects()) == 2


def test_a_missing_file_is_named(study, capsys):
    write_tsv(study.manifest, Source._fields, [study.sources[1]._replace(path='gone.nii')])
    assert study.run() == 1
    assert 'gone.nii: cannot be downloaded (404' in capsys.readouterr().err


def test_a_folder_with_other_data_is_left_alone(study, server):
    write_bytes(own := study.out / 'bids/rats/participants.tsv', b'mine')
    assert study.run() == 1
    assert own.read_bytes() == b'mine'
    assert server.requests == []


def test_the_manifest_pins_every_file_and_covers_three_kinds_of_brain():
    for source in SOURCES:
        assert re.fullmatch('[0-9a-f]{40} [0-9a-f]{64}', f'{source.commit} {source.voxels_sha256}')
    genera = {source.species.split()[0] for source in SOURCES if source.name == 'desc-brain_mask'}
    assert genera == {'homo', 'macaca', 'mus', 'rattus'}


def test_the_manifest_rebuilds_the_real_scans(data, server, tmp_path):
    """The server holds our copies under the origins' names, so this tests no real download."""
    copies = [data / source.file_in('') for source in SOURCES]
    for source, copy in zip(SOURCES, copies, strict=True):
        server.publish(source, gzip.decompress(copy.read_bytes()))
    assert fetch_data.main([str(tmp_path / 'data'), '--server', server.url]) == 0
    for source, copy in zip(SOURCES, copies, strict=True):
        built = nb.load(source.file_in(tmp_path / 'data'))
        assert np.array_equal(voxels(built), voxels(copy))
        assert np.allclose(built.affine, nb.load(copy).affine, atol=1e-3)
