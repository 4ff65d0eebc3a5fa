"""The card of a newly trained model."""

from collections.abc import Mapping
from pathlib import Path

from bids_unet.models._catalogue import CARD_FILE, RECIPE_FILE
from bids_unet.models._section_spec import SectionSpec
from bids_unet.models._spec import MethodRecord, ModelSpec, Named, TrainingRecord
from bids_unet.utils._files import write_text

_SCORES = '## Scores\n'
_UNSCORED = '\nNone: this model has not been scored on real scans.\n'


def write_card(folder: Path, spec: ModelSpec, scores: str | None = None) -> None:
    record = spec.method.training if spec.method else spec.training
    facts = {
        'Method': spec.method and spec.method.network.architecture,
        'Species': spec.species,
        'Contrasts': ', '.join(spec.contrasts),
        'Structures': ', '.join(name.replace('_', ' ') for name in spec.structures),
        'Recipe': f'[{RECIPE_FILE}]({RECIPE_FILE}), seed {record.seed}',
        'Templates': ', '.join(record.templates),
        'Images given as files': record.own_images,
        'Label maps': record.label_maps,
        **_scans(record),
        'Templates model-labelled by': ', '.join(record.labelled_by),
        'Started from': record.started_from or 'random weights',
        'Training': _schedule(record),
        'Augmentation': ', '.join(name.replace('_', ' ') for name in record.augmentation) or 'none',
    }
    if spec.method:
        facts['Host'] = spec.method.training.host or _schedule(spec.training)
    _write(folder, spec, facts, scores)


def write_section_card(folder: Path, spec: SectionSpec) -> None:
    record = spec.training
    facts = {
        'Network': spec.network.architecture,
        'Species': spec.species,
        **{
            name.capitalize(): ', '.join(f'{region.code} {region.name}' for region in regions)
            for name, regions in spec.label_sets.items()
        },
        'Recipe': f'[{RECIPE_FILE}]({RECIPE_FILE}), seed {record.seed}',
        'Template': record.template,
        'Labelled sections': record.own_sections,
        'Started from': record.started_from or 'random weights',
        'Training': f'{record.steps:,} steps in {record.minutes:g} min',
    }
    _write(folder, spec, facts, None)


def _write(folder: Path, spec: Named, facts: Mapping[str, object], scores: str | None) -> None:
    """Write the card. Scores that were added to an earlier one stay, if the rest still holds."""
    listed = ''.join(f'- **{name}:** {value}\n' for name, value in facts.items() if value)
    card = (
        f'# {spec.name}\n\n{spec.description}\n\n{listed}\n## Data terms\n\n{spec.data_terms}\n\n'
    )
    path = folder / CARD_FILE
    if scores or not (path.is_file() and path.read_bytes().startswith(card.encode())):
        write_text(path, card + _SCORES + (scores or _UNSCORED))


def _scans(record: TrainingRecord | MethodRecord) -> dict[str, int]:
    if isinstance(record, TrainingRecord):
        return {'Scans with corrected labels': record.corrected_scans}
    return {'Scans trained on': record.scans, 'Scans validated on': record.validation_scans}


def _schedule(record: TrainingRecord | MethodRecord) -> str:
    if isinstance(record, TrainingRecord):
        return '; '.join(
            f'{stage} {steps:,} steps in {record.minutes[stage]:g} min'
            for stage, steps in record.steps.items()
        )
    kept = f'; step {record.best_step:,} validated best and was kept' if record.best_step else ''
    return f'{record.steps:,} steps in {record.minutes:g} min{kept}'
