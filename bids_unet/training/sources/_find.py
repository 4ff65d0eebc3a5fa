"""Find the files that a recipe names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import WEIGHTS_FILE, find_model
from bids_unet.templates._archive import templateflow_home
from bids_unet.templates._template import Template
from bids_unet.training.recipe._schema import File, LabelMapSource, Recipe, TemplateSource


@dataclass(frozen=True)
class TemplateFiles:
    entry: TemplateSource
    image: Path
    brain_image: Path | None
    layers: tuple[Path, ...]  # those of `entry.probabilities`, then of `entry.all_layers`
    mask: Path | None
    teacher: Path | None
    head: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return list(
            filter(None, [*self.layers, self.image, self.brain_image, self.mask, self.head])
        )


@dataclass(frozen=True)
class LabelMapFile:
    entry: LabelMapSource
    path: Path
    weight: float

    @property
    def paths(self) -> list[Path]:
        return [self.path]


SourceFiles = TemplateFiles | LabelMapFile


def find_sources(recipe: Recipe, data_dir: Path | None, download: bool) -> list[SourceFiles]:
    """Find the templates, then the label maps. Paths start at `data_dir`, or above the home."""

    def base() -> Path:
        return (data_dir or templateflow_home().parent).absolute()

    def find(entry: TemplateSource, file: File) -> Path:
        if not isinstance(file, str):
            return Template(entry.template or '').find(file, download)
        path = Path(file) if Path(file).is_absolute() else base() / file
        if not path.is_file():
            raise BidsUnetError(f'{path}: no such file. Check the path, or give --data-dir.')
        return path

    found: list[SourceFiles] = [
        TemplateFiles(
            entry,
            find(entry, entry.image),
            find(entry, entry.brain_image) if entry.brain_image else None,
            tuple(find(entry, file) for file in entry.label_files),
            find(entry, entry.mask) if entry.mask else None,
            find_model(entry.labelled_by) if entry.labelled_by else None,
            find(entry, entry.head.file) if entry.head else None,
        )
        for entry in recipe.templates
    ]
    for maps in recipe.label_maps:
        root = Path(Path(maps.files).anchor) if Path(maps.files).is_absolute() else base()
        paths = sorted(root.glob(str((root / maps.files).relative_to(root))))
        if not paths:
            raise BidsUnetError(
                f'{root / maps.files}: no label map matches. Give --data-dir the folder that holds '
                f'{maps.files}, or correct the recipe.'
            )
        found += [LabelMapFile(maps, path, maps.weight / len(paths)) for path in paths]
    return found


def paths_read(files: Sequence[SourceFiles]) -> list[Path]:
    weights = [teacher / WEIGHTS_FILE for teacher in teachers(files)]
    return [path for source in files for path in source.paths] + weights


def teachers(files: Sequence[SourceFiles]) -> list[Path]:
    return [one.teacher for one in files if isinstance(one, TemplateFiles) and one.teacher]
