"""Files of every released format still open. Never write the samples again: add new ones."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch

from bids_unet.models._section_store import load_section_model
from bids_unet.models._store import load_model, save_model
from bids_unet.ratings._files import read_ratings
from bids_unet.ratings._votes import count_votes, read_key, read_rankings
from bids_unet.reports._record import read_record
from bids_unet.reports._subject_page import write_subject_report
from bids_unet.sections._window import network_input

SAMPLES = Path(__file__).parent / 'formats'


def test_a_model_of_format_1_computes_what_it_did():
    model = load_model(SAMPLES / 'model-1')
    assert model.spec.structures['thalamus'].region == (10, 49)
    assert model.atlas.probabilities[:, 0, 0, 0] == pytest.approx([0.64, 0.2, 0.16], abs=0.005)
    network, image = model.networks['segmenter'], torch.linspace(0, 1, 512).view(1, 1, 8, 8, 8)
    encoding = network.encode(image, torch.full((1, 4, 4, 4, 4), 0.3))
    logits = network.classify(encoding, torch.tensor([[[2.5, 3.0, 4.0]]]), torch.tensor([[0.5]]))
    assert logits.flatten().tolist() == pytest.approx([-1.5838, -0.8098, -1.0632, 1.1467], abs=1e-3)


@pytest.mark.parametrize(
    ('architecture', 'shapes', 'squares'),
    [
        ('unet3d', [(5, 8, 8, 8)], [5.824]),
        ('triplanar', [(3, 8, 8)], [4.4506]),
        ('bayesian', [(1, 8, 8, 8), (2, 8, 8, 8)], [0.9153, 0.7611, 0.00597]),
        ('tabs', [(1, 8, 8, 8)], [188.3949]),
        ('unet-se', [(1, 8, 8, 8)], [200.8076]),
    ],
)
def test_a_method_of_format_2_computes_what_it_did(architecture, shapes, squares):
    model = load_model(SAMPLES / 'model-2' / architecture)
    assert model.spec.method.training.scans == 2
    outputs = model.method(*(torch.linspace(0, 1, math.prod(s)).view(1, *s) for s in shapes))
    outputs = outputs if architecture == 'bayesian' else [outputs]
    assert [one.square().sum().item() for one in outputs] == pytest.approx(squares, rel=1e-3)


def test_a_model_of_sections_in_format_3_computes_what_it_did():
    model = load_section_model(SAMPLES / 'model-3')
    assert model.spec.label_sets['hippocampus'][0].name == 'CA1'
    window = network_input(np.linspace(0, 1, 1024, dtype=np.float32).reshape(32, 32))
    squares = [one.square().sum().item() for one in model.network(torch.from_numpy(window)[None])]
    assert squares == pytest.approx([11.962, 0.001933], rel=1e-3)


def test_a_model_of_format_4_keeps_what_it_assists_with(tmp_path):
    model = load_model(SAMPLES / 'model-4')
    assert (model.spec.intracranial, model.spec.low_contrast) == (True, (0.76, 0.84))
    save_model(tmp_path, model.spec, model.networks, model.atlas)
    assert load_model(tmp_path).spec == model.spec


def test_a_model_without_a_method_is_still_written_in_format_1(tmp_path):
    model = load_model(SAMPLES / 'model-1')
    save_model(tmp_path, model.spec, model.networks, model.atlas)
    written, frozen = (
        json.loads((f / 'model.json').read_text()) for f in (tmp_path, SAMPLES / 'model-1')
    )
    assert written == frozen


def test_a_record_of_format_1_fills_a_report(tmp_path):
    record = read_record(SAMPLES / 'record-1.json')
    page = write_subject_report(tmp_path / 'sub-1.html', [record], tmp_path).read_text()
    for expected in ('Homo sapiens', 'A warning.', 'A correction.', '1,234,567', 'Gorgolewski'):
        assert expected in page


def test_a_record_of_format_2_fills_a_report(tmp_path):
    record = read_record(SAMPLES / 'record-2.json')
    page = write_subject_report(tmp_path / 'sub-1.html', [record], tmp_path).read_text()
    for expected in ('Verdict: review', 'A reason.', 'A warning.', '1.250', '1,234,567'):
        assert expected in page
    assert (record.mask_digest, len(record.files)) == ('0123456789abcdef', 1)


def test_a_record_of_format_3_fills_a_report(tmp_path):
    record = read_record(SAMPLES / 'record-3.json')
    page = write_subject_report(tmp_path / 'sub-1.html', [record], tmp_path).read_text()
    for expected in ('<td>Mask</td><td>pass</td>', '<td>review</td>', '0.721', 'was supplied'):
        assert expected in page


def test_the_record_of_a_section_fills_a_report(tmp_path):
    record = read_record(SAMPLES / 'record-2-section.json')
    page = write_subject_report(tmp_path / 'sub-1.html', [record], tmp_path).read_text()
    for expected in ('Verdict: review', 'A reason.', 'Isocortex', '1,234,567'):
        assert expected in page


def test_ratings_of_format_1():
    first, second = read_ratings(SAMPLES / 'ratings-1.json')
    assert (first.rater, first.scan, first.grade, first.comment) == (
        'A',
        'sub-1',
        'fair',
        'A note.',
    )
    assert (first.mask, first.time.year, second.grade) == ('0123456789abcdef', 2026, None)


def test_a_comparison_of_format_1():
    key = read_key(SAMPLES / 'key-1.json')
    tally = count_votes([read_rankings(SAMPLES / 'rankings-1.json', key)], key)
    assert tally.votes == {('x', 'y'): 0, ('y', 'x'): 1}
