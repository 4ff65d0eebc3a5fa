"""Finding TemplateFlow's files, and downloading them from a server on loopback."""

import gzip
import threading
from argparse import Namespace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import nibabel as nb
import numpy as np
import pytest

from bids_unet import BidsUnetError
from bids_unet.cli._template_options import template_recipe
from bids_unet.templates._archive import public_files
from bids_unet.templates._template import Template
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.training.sources._find import find_sources, paths_read

PUBLIC = ('NMT31Sym', 'Fischer344', 'WHS', 'MouseIn', 'VALiDATe29', 'RESILIENT')
T2W = {'suffix': 'T2w'}
# A litre, which is the size of a human brain.
_VALUES = np.pad(np.random.default_rng(0).integers(1, 200, (10, 10, 10), np.uint8), 2)
IMAGE = gzip.compress(nb.Nifti1Image(_VALUES, np.diag([10, 10, 10, 1])).to_bytes())
ERROR_PAGE = b'<?xml version="1.0"?>\n<Error><Code>NoSuchKey</Code></Error>'


class Archive(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, length, body = self.server.answer
        self.send_response(status)
        if length:
            self.send_header('Content-Length', str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope='module', autouse=True)
def client_with_the_public_list(tmp_path_factory):
    """The client keeps the home that it is first imported with, for all later tests too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv('TEMPLATEFLOW_HOME', str(tmp_path_factory.mktemp('client') / 'home'))
        import templateflow.conf  # noqa: F401


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A home of the user's own, which holds no public template."""
    (tmp_path / 'home/tpl-Own').mkdir(parents=True)
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str(tmp_path / 'home'))
    return tmp_path / 'home'


@pytest.fixture(autouse=True)
def archive(home, monkeypatch):
    from templateflow import conf

    with ThreadingHTTPServer(('127.0.0.1', 0), Archive) as server:
        server.requests, server.answer = [], (200, len(IMAGE), IMAGE)
        monkeypatch.setattr(conf, 'TF_S3_ROOT', f'http://127.0.0.1:{server.server_port}')
        monkeypatch.setenv('no_proxy', '127.0.0.1')
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def add_skeleton(home, template):
    for name, content in public_files(template).items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_bytes(content)


def recipe_of(template, contrast=None, download=True):
    unset = dict.fromkeys(
        ['template_labels', 'template_mask', 'species', 'label_with', 'label_names']
    )
    arguments = Namespace(template=template, download_templates=download, **unset)
    return template_recipe(arguments, None, contrast)[0]


def names_read(recipe):
    paths = paths_read(find_sources(recipe, None, download=True))
    return [path.name for path in paths if path.name.startswith('tpl-')]


@pytest.mark.parametrize('name', PUBLIC)
def test_each_public_query_matches_one_file_of_the_skeleton(home, archive, name):
    add_skeleton(home, name)
    (entry,) = recipe_named(f'tpl-{name}')[0].templates
    for query in (entry.image, entry.mask):
        with pytest.raises(BidsUnetError, match=r'nii\.gz: is a placeholder.*--download-templates'):
            Template(name).find(query)
    assert not archive.requests


def test_queries_find_what_the_client_finds(home):
    from templateflow.client import TemplateFlowClient

    queries = {
        'MNI152Lin': {'resolution': 1, 'suffix': 'T1w'},
        'RESILIENT': {'cohort': 2, 'desc': ''},
        'MouseIn': {'atlas': '', 'suffix': 'mask'},
    }
    for name in queries:
        add_skeleton(home, name)
    client = TemplateFlowClient(home)
    for name, query in queries.items():
        filters = {entity: value or None for entity, value in query.items()}
        theirs = client.ls(name, extension='.nii.gz', **filters)
        assert theirs
        assert sorted(Template(name).files(query)) == sorted(theirs)


def test_a_file_is_downloaded_once_into_a_home_without_the_template(home, archive):
    with pytest.raises(BidsUnetError, match='--download-templates'):
        Template('Fischer344').find(T2W)
    for _ in range(2):
        assert Template('Fischer344').find(T2W, download=True).read_bytes() == IMAGE
    assert archive.requests == ['/tpl-Fischer344/tpl-Fischer344_T2w.nii.gz']
    assert (home / 'tpl-Fischer344/template_description.json').stat().st_size
    assert sorted(path.name for path in home.iterdir()) == ['tpl-Fischer344', 'tpl-Own']


@pytest.mark.parametrize('left', [IMAGE[:20], IMAGE[:-200], IMAGE[:-4], ERROR_PAGE], ids=len)
def test_a_half_downloaded_file_is_fetched_again(home, left):
    add_skeleton(home, 'Fischer344')
    (path,) = Template('Fischer344').files(T2W)
    path.write_bytes(left)
    with pytest.raises(BidsUnetError, match=r'is incomplete.*--download-templates'):
        Template('Fischer344').find(T2W)
    assert Template('Fischer344').find(T2W, download=True).read_bytes() == IMAGE


@pytest.mark.parametrize(
    ('answer', 'cause'),
    [
        ((200, len(IMAGE), IMAGE[:500]), 'the download failed'),
        ((200, None, IMAGE[:500]), 'not a whole file'),
        ((200, None, b'<html>Log in to this network</html>'), 'not a whole file'),
        ((503, None, b''), 'the download failed'),
        ((404, None, ERROR_PAGE), 'the archive does not have it'),
    ],
)
def test_a_failed_download_leaves_nothing(home, archive, answer, cause):
    add_skeleton(home, 'Fischer344')
    before = {path: path.stat().st_size for path in home.rglob('*.*')}
    archive.answer = answer
    with pytest.raises(BidsUnetError, match=cause):
        Template('Fischer344').find(T2W, download=True)
    assert {path: path.stat().st_size for path in home.rglob('*.*')} == before


def test_no_download_is_tried_or_advised_where_none_can_help(home, archive):
    (home / 'tpl-Own/tpl-Own_T2w.nii.gz').write_bytes(IMAGE[:500])
    for attempt, cause in (
        (lambda: Template('Own').find(T2W, download=True), 'Copy it again'),
        (lambda: recipe_of('Unheard'), 'nor has the public archive'),
        (lambda: Template('MNI152NLin2009cSym').find({'seg': 'aseg'}, True), 'has none either'),
    ):
        with pytest.raises(BidsUnetError, match=cause) as error:
            attempt()
        assert '--download-templates' not in str(error.value)
    assert not archive.requests


@pytest.mark.parametrize(('contrast', 'suffix'), [(None, 'T1w'), ('T2w', 'T2w'), ('PDw', 'PD')])
def test_the_human_template_needs_only_public_files(contrast, suffix):
    recipe = recipe_of('MNI152NLin2009cSym', contrast)
    assert names_read(recipe) == [
        f'tpl-MNI152NLin2009cSym_res-1_{end}.nii.gz' for end in (suffix, 'desc-brain_mask')
    ]
    assert recipe.templates[0].labelled_by.startswith('human')


def test_a_home_with_the_labels_keeps_the_shipped_recipe(data, monkeypatch):
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str(data / 'templateflow'))
    assert recipe_of('MNI152NLin2009cSym', download=False).name == 'human-t1w'


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('MNIInfant', r'several cohorts.*MNIInfant:cohort-1.*2 \(2 to 5 months\)'),
        ('MNIInfant:cohort-12', 'has no cohort 12'),
        ('RESILIENT:cohort-5', 'has no cohort 5'),
        ('WHS:cohort-1', 'has no cohorts'),
        ('MNIInfant:cohort-1:res-3', 'image at res-3'),
        ('MNIInfant:2', 'does not name a template'),
    ],
)
def test_a_cohort_is_never_guessed(text, cause):
    with pytest.raises(BidsUnetError, match=cause):
        recipe_of(text)


@pytest.mark.parametrize(
    ('text', 'start'),
    [
        ('MNIInfant:cohort-02:res-2', 'tpl-MNIInfant_cohort-2_res-2_'),
        ('UNCInfant:cohort-3', 'tpl-UNCInfant_cohort-3_'),
        ('RESILIENT:cohort-3', 'tpl-RESILIENT_cohort-3_'),
    ],
)
def test_a_cohort_has_its_own_files_and_the_templates_description(text, start):
    recipe = recipe_of(text)
    image, mask = names_read(recipe)
    assert image == f'{start}T1w.nii.gz'
    assert mask in (f'{start}desc-brain_mask.nii.gz', f'{start}label-brain_mask.nii.gz')
    assert recipe.species == Template.parse(text).species().lower()
    assert recipe.name.endswith(start.split('_')[1])
    assert 'Not stated' not in recipe.data_terms


def test_a_recipes_own_cohort_is_said(capsys):
    recipe_of('RESILIENT')
    assert 'takes cohort 1 (11.86 to 14.43 weeks)' in capsys.readouterr().out


def test_a_template_of_mp2rage_alone(home):
    (home / 'tpl-Own/template_description.json').write_text('{"Species": "Homo sapiens"}')
    (home / 'tpl-Own/tpl-Own_UNIT1.nii.gz').write_bytes(IMAGE)
    assert recipe_of('Own').contrasts == ['UNIT1', 'T1w', 'T2w']
