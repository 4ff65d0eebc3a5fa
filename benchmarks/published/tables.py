"""The tables of the published methods. Each takes the folder that caches the trained models."""

import csv
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from bids_unet.image._io import load_image
from bids_unet.models._catalogue import find_model
from bids_unet.models._store import load_model
from bids_unet.utils._files import write_json
from common import DATA, RealScan, print_header, print_row
from published.aligned_scan import AlignedScan
from published.baselines import atlas_alone, atlas_and_em, with_gaussians
from published.training import METHODS, cpu_minutes, trained
from scoring import dice

# All but the IXI scans, whose site is that of human-train.
HEADS = [p for p in sorted(DATA.glob('bids/human-t1/sub-*')) if 'ixi' not in p.name]
STRIPPED = sorted(DATA.glob('bids/human-labelled/sub-*'))
COLUMNS = ('mask', 'gm', 'wm', 'cerebellum', 'deep', 'regions')
# The columns that each method can affect. The rest would be its host's.
OWN = (
    {'default': COLUMNS, 'atlas alone': COLUMNS, 'default with Gaussians': COLUMNS[1:3]}
    | {'unet3d': COLUMNS[:-1], 'triplanar': COLUMNS[:1]}
    | dict.fromkeys(('bayesian', 'bayesian without EM', 'atlas and EM'), COLUMNS[1:])
    | dict.fromkeys(('tabs', 'resunet', 'unet-se'), COLUMNS[1:-1])
)


def aligned(folder, host):
    real = RealScan(f'{folder.parent.name}/{folder.name.removeprefix("sub-")}')
    return AlignedScan(real.path, host, real)


@cache
def model(models_dir, name):
    is_shipped = name in ('human-t1w', 'human-t2w', 'macaque')
    return load_model(find_model(name) if is_shipped else trained(models_dir, name))


def without_em(bayesian):
    """Return the model with its Gaussians as the network predicts them, as in the paper."""
    method = bayesian.spec.method
    method = method.model_copy(
        update={'network': method.network.model_copy(update={'em_steps': 0})}
    )
    return replace(bayesian, spec=bayesian.spec.model_copy(update={'method': method}))


def cost(folder):
    """Measure the CPU seconds and peak GB of `participant`, on one 256³ scan and one core."""
    scan = RealScan('human-t1/fs01')
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, '-m', 'bids_unet', scan.root, output, 'participant']
        options = ['--participant-label', scan.subject, '--nprocs', '1', '--model', folder]
        process = subprocess.Popen(command + options, stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f'{folder}: participant failed')
    return f'{usage.ru_utime + usage.ru_stime:.0f}', f'{usage.ru_maxrss * 1024 / 1e9:.1f}'


def comparison(models_dir):
    # First, as a child's peak memory starts from its parent's.
    folders = {'default': find_model('human-t1w')} | {n: trained(models_dir, n) for n in METHODS}
    costs = {name: cost(folder) for name, folder in folders.items()}
    models = {name: load_model(folder) for name, folder in folders.items()}
    host, scores = models['default'], defaultdict(dict)
    for folder in HEADS + STRIPPED:
        scan = aligned(folder, host)
        baselines = {
            'atlas alone': atlas_alone(host, scan.aligned, scan.candidates),
            'atlas and EM': atlas_and_em(models['bayesian'], scan.aligned, scan.mask),
            'bayesian without EM': scan.outcome(without_em(models['bayesian'])).labelling,
            'default with Gaussians': with_gaussians(host, scan.aligned, scan.prediction),
        }
        for name, labelling in baselines.items():
            scores[name][folder.name] = scan.score_labels(labelling)
        for name, one in models.items():
            scores[name][folder.name] = scan.score_model(one)
    write_json(models_dir / 'scores.json', scores)

    print_header('Method', 'Minutes', 'Worst mask', *COLUMNS, 'Pass', 'Seconds', 'GB')
    for name, rows in scores.items():
        values = {c: [row[c] for row in rows.values() if c in row] for c in COLUMNS}
        values['mask'] = [rows[folder.name]['mask'] for folder in HEADS]
        means = [float(np.mean(values[c])) if c in OWN[name] else '' for c in COLUMNS]
        worst = min(values['mask']) if 'mask' in OWN[name] else ''
        minutes, passed = '', ''
        if name in models:
            own = sum(host.spec.training.minutes.values())
            minutes = f'{own if name == "default" else cpu_minutes(folders[name]):.1f}'
            passed = sum(row['verdict'] == 'pass' for row in rows.values())
        print_row(name, minutes, worst, *means, passed, *costs.get(name, ('', '')))
    print(f'\nSmallest Jacobian: {min(row["jacobian"] for row in scores["bayesian"].values()):.2f}')


def curve(models_dir, name):
    lines = (trained(models_dir, name) / 'curves.tsv').read_text().splitlines()
    return list(csv.DictReader(lines, delimiter='\t'))


def figure_3(models_dir, panels):
    models = [model(models_dir, f'figure-3-{panel}') for panel in panels]
    labelled = [f for f in HEADS if any(f.parent.glob(f'derivatives/*/{f.name}/anat/*_dseg*'))]
    errors = np.mean(
        [aligned(f, model(models_dir, 'human-t1w')).squared_errors(models) for f in labelled], 0
    )
    kinds = [f'{a}, {b}' for b in ('foreground', 'background') for a in ('Template', 'Evaluation')]
    print_header('Added to rigid motion', *kinds)
    for panel, (foreground, background) in zip(panels, errors, strict=True):
        last = curve(models_dir, f'figure-3-{panel}')[-1]
        row = (last['template_foreground'], foreground, last['template_background'], background)
        print_row(panel, *(f'{float(error):.4f}' for error in row))


def transfer(models_dir):
    models = {name: model(models_dir, name) for name in ('macaque-scratch', 'macaque-transfer')}
    models['human, unchanged'] = replace(
        model(models_dir, 'macaque-scratch'), method=model(models_dir, 'triplanar').method
    )
    folders = [path.parents[1] for path in sorted(DATA.glob('bids/primates/sub-*/anat/*_T1w.*'))]
    scans = [aligned(folder, model(models_dir, 'macaque')) for folder in folders]
    print_header('Model', 'Template, first check', *(folder.name for folder in folders), 'Mean')
    for name, one in models.items():
        first = (
            1 - float(curve(models_dir, name)[0]['validation_error']) if 'macaque' in name else ''
        )
        overlaps = [dice(scan.outcome(one).labelling.mask, scan.true_mask) for scan in scans]
        print_row(name, first, *overlaps, float(np.mean(overlaps)))


def contrast(models_dir):
    stem = DATA / 'templateflow/tpl-MNI152NLin2009cSym/tpl-MNI152NLin2009cSym_res-1'
    host, adapted = model(models_dir, 'human-t2w'), model(models_dir, 'bayesian-t2w')
    scan = AlignedScan(f'{stem}_T2w.nii.gz', host)
    maps = [load_image(f'{stem}_label-{name}_probseg.nii.gz') for name in ('GM', 'WM')]
    truth = [values > values.max() / 2 for values in map(scan.aligned.scan.values_of, maps)]
    unadapted = replace(adapted, method=model(models_dir, 'bayesian').method)
    print_header('Method', 'GM', 'WM')
    for name, labelling in {
        'atlas alone': atlas_alone(host, scan.aligned, scan.candidates),
        'atlas and EM': atlas_and_em(adapted, scan.aligned, scan.mask),
        'trained on T1w, without EM': scan.outcome(without_em(unadapted)).labelling,
        'trained on T2w, without EM': scan.outcome(without_em(adapted)).labelling,
        'trained on T2w': scan.outcome(adapted).labelling,
    }.items():
        tissues = labelling.spread(labelling.three)
        print_row(name, *(dice(tissues == code, t) for code, t in enumerate(truth, 1)))
