"""The size of a subject's page; and `group`, with two raters, on 1,000 copies of that subject."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from common import RealScan, print_header, print_row

sys.path.append(str(Path(__file__).parents[1] / 'tests'))
from browser import Browser

SUBJECTS = [f'sub-{number:04}' for number in range(1000)]
APP = [sys.executable, '-m', 'bids_unet']
rng = np.random.default_rng(0)


def multiply(figures, dataset, output):
    record = json.loads(next(figures.glob('*_report.json')).read_text())
    for subject in SUBJECTS:
        (dataset / subject).mkdir(parents=True)
        folder = output / subject / 'figures'
        folder.mkdir(parents=True)
        for name in record['figures'].values():
            (folder / name).symlink_to(figures / name)
        size = rng.normal(1, 0.08)
        own = {
            'source': f'{subject}_T1w.nii.gz',
            'volumes': [[*label, mm3 * size] for *label, mm3 in record['volumes']],
            'quality': {name: v + rng.normal(0, 0.005) for name, v in record['quality'].items()},
        }
        (folder / f'{subject}_report.json').write_text(json.dumps(record | own))
    rows = ''.join(f'{subject}\t{rng.integers(20)}\n' for subject in SUBJECTS)
    (dataset / 'participants.tsv').write_text(f'participant_id\tsite\n{rows}')
    (output / 'ratings').mkdir()
    for rater in 'AB':
        grades = rng.choice(['good', 'fair', 'poor'], len(SUBJECTS), p=[0.9, 0.07, 0.03])
        rows = ''.join(f'{s}\t{grade}\n' for s, grade in zip(SUBJECTS, grades, strict=True))
        (output / 'ratings' / f'{rater}.tsv').write_text(f'scan\tgrade\n{rows}')


with tempfile.TemporaryDirectory() as name:
    root, scan = Path(name), RealScan('human-t1/fs01')
    command = [*APP, scan.root, root / 'one', 'participant', '--participant-label', scan.subject]
    subprocess.run(command, check=True, capture_output=True)
    print_header('Measure', 'Value')
    print_row('Subject page, MB', (root / 'one' / f'{scan.subject}.html').stat().st_size / 1e6)
    multiply(root / 'one' / scan.subject / 'figures', root / 'bids', root / 'out')
    start = time.perf_counter()
    subprocess.run([*APP, root / 'bids', root / 'out', 'group'], check=True, capture_output=True)
    print_row('group, s', time.perf_counter() - start)
    browser = Browser(root)
    for page in ('group.html', 'group_rating.html'):
        start = time.perf_counter()
        browser.open(root / 'out' / page)
        browser.driver.get_screenshot_as_png()  # waits until it is painted
        print_row(f'Opening {page}, s', time.perf_counter() - start)
    browser.driver.quit()
