"""Small made-up results, for testing what comes after segmentation."""

import nibabel as nb
import numpy as np
from PIL import Image

from bids_unet.derivatives._folder import describe_output, write_report
from bids_unet.reports._record import ScanRecord
from helpers import write_dataset

MARKUP = '</script><img src=x onerror=alert(1)>'
FORMULA = '=HYPERLINK("x")'


def write_study(root):
    """sub-03 is for review, sub-07 fails, sub-05 is too large, and sub-10 gave no mask."""
    subjects = [f'sub-{number:02}' for number in range(1, 11)]
    dataset = write_dataset(root / 'bids', [f'{s}/anat/{s}_T1w.nii.gz' for s in subjects])
    rows = (f'{s}\t{MARKUP if s < "sub-05" else "Oslo"}\n' for s in subjects)
    (dataset / 'participants.tsv').write_text('participant_id\tSite\n' + ''.join(rows))
    out = root / 'out'
    describe_output(out, dataset)
    for number, subject in enumerate(subjects, 1):
        concern = {3: 1.5, 7: 2.5}.get(number, 0.1 - number / 1000)
        figures = {'scan': f'{subject}_scan.jpg', 'mask': f'{subject}_mask.png'}
        record = ScanRecord(
            source=f'{subject}_T1w.nii.gz',
            species='homo sapiens',
            mask_digest=f'{number:016x}',
            verdict=('pass', 'review', 'fail')[int(concern)],
            reasons=[FORMULA + MARKUP] * (concern > 1),
            quality={'concern': concern, 'atlas_fit': 0.98},
            volumes=[('mask', 1, 'Brain', 2e6 if number == 5 else 1.3e6 + 1e4 * number)],
            figures=figures,
            slices={'scan': '0,0,20,20 20,0,20,20'},
            model='human-t1w',
            options=['--species', MARKUP] if number == 3 else [],
        )
        if number == 10:
            record = ScanRecord(source=record.source, error='It is blank.')
        record.save(out / subject / 'figures' / f'{subject}_report.json')
        for name in figures.values():
            Image.new('L', (40, 20), 20 * number).save(out / subject / 'figures' / name)
        write_report(out, subject)
    return dataset, out


def write_derivative(root, name, values, affine):
    path = root / name.partition('_')[0] / 'anat' / f'{name}.nii.gz'
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(np.uint8(values) if values.dtype == bool else values, affine), path)
    return path
