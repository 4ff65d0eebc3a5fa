"""`bids-unet evaluate` on sections."""

import numpy as np
import pytest
from medpy.metric import binary
from PIL import Image

from bids_unet.evaluation._section_scores import average_precision, score_section
from drawn_sections import drawn_section, write_labelled_sections
from helpers import errors_of, run_here, table


def test_distances_match_medpy_and_unscored_pixels_do_not_count():
    reference = drawn_section()[1]
    prediction = np.roll(reference, (3, -7), (0, 1))
    reference[:5], prediction[:5] = 255, 8
    (shell, _), precision = score_section(reference, prediction, (2.0, 0.5), {8: 1, 1: 0.5, 3: 0.5})
    pair = prediction == 1, reference == 1
    assert precision == 1
    assert shell.metrics['dice'] == pytest.approx(binary.dc(*pair))
    assert shell.metrics['hausdorff'] == pytest.approx(binary.hd(*pair, (0.5, 2)))
    assert shell.metrics['contour_mean_distance'] == pytest.approx(binary.assd(*pair, (0.5, 2)))


@pytest.mark.parametrize(
    ('detections', 'wanted', 'expected'),
    [
        ([(0.9, True), (0.8, False), (0.7, True)], 2, (1 + 2 / 3) / 2),
        ([(0.9, False), (0.8, True), (0.7, True)], 4, 2 / 3 / 2),
        ([(1, True), (1, False)], 1, 0.5),
        ([], 3, 0),
    ],
)
def test_average_precision(detections, wanted, expected):
    assert average_precision(detections, wanted) == pytest.approx(expected)


def test_missing_and_misshapen_predictions_score_0(tmp_path, capsys):
    reference, tool = write_labelled_sections(tmp_path / 'reference', 3), tmp_path / 'tool'
    tool.mkdir()
    Image.fromarray(np.roll(drawn_section()[1], 4, 1)).save(tool / 's0_dseg.png')
    Image.new('L', (9, 9)).save(tool / 's1_dseg.png')
    out = tmp_path / 'out'
    process = run_here(capsys, 'evaluate', reference, tool, '-o', out, '--pixel-size', 50)
    assert (process.returncode, len(errors_of(process))) == (1, 1)
    assert 'mean average precision 0.333' in process.stdout
    first, _, *lost = table(out / 'metrics.tsv')
    assert (first['label'], float(first['hausdorff'])) == ('Shell', pytest.approx(0.2))
    assert [(row['status'], row['dice']) for row in lost] == [('missing', '0')] * 4
    assert '<b>Core' not in (out / 'evaluation.html').read_text()
