"""Take `segment` through many images, one after the other."""

import gc
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.cli._summary import describe_failure, print_counts, print_errors, print_statuses
from bids_unet.utils._files import NO_SPACE
from bids_unet.utils._signals import stop_if_interrupted


def check_shared_options(arguments: Namespace) -> None:
    """Refuse once what would otherwise fail every image."""
    from bids_unet._api import check_age
    from bids_unet.image._orientation import check_orientation
    from bids_unet.models._select import choose_model
    from bids_unet.models._store import cached_model, choose_device

    check_age(arguments.age)
    check_orientation(arguments.orientation)
    choose_device(arguments.device)
    choice = choose_model(arguments.species, arguments.contrast, arguments.model)
    if arguments.model:
        cached_model(choice.folder, arguments.device)


def that_take_lesions(arguments: Namespace, sources: Sequence[Path]) -> set[Path]:
    """Find the images that a lesion model goes with. The others are segmented without."""
    from bids_unet.models._select import choose_lesion_model, choose_model_for_file

    found, wanted = set(), (arguments.species, arguments.contrast, arguments.model)
    for source in sources:
        with suppress(BidsUnetError):
            choose_lesion_model(choose_model_for_file(source, *wanted))
            found.add(source)
    if not found:
        raise BidsUnetError('No lesion model goes with any of the images. Leave out --lesion-mask.')
    return found


def segment_each(sources: Sequence[Path], segment: Callable[[Path], str], folder: Path) -> int:
    """Go on past an image that fails, and end with a summary. `segment` returns a verdict."""
    verdicts: dict[Path, str] = {}
    failed: list[Path] = []
    try:
        for number, source in enumerate(sources, 1):
            print(f'[{number}/{len(sources)}] {source}', flush=True)
            try:
                verdicts[source] = segment(source)
            except Exception as error:  # not even a fault of ours may cost the other images
                stop_if_interrupted()
                failed.append(source)
                print_errors([_describe(error, source)])
                if _is_disk_full(error):
                    break
            # The command turns the collector off. All that this image left is in the youngest set.
            gc.collect(0)
    finally:
        _print_summary(verdicts, failed, len(sources), folder)
    return 1 if failed else 0


def _describe(error: Exception, source: Path) -> str:
    text = describe_failure(error) or f'failed unexpectedly ({error!r}). Please report this.'
    return BidsUnetError(text).about(source)


def _is_disk_full(error: BaseException) -> bool:
    return any(isinstance(e, OSError) and e.errno in NO_SPACE for e in (error, error.__cause__))


def _print_summary(
    verdicts: Mapping[Path, str], failed: Sequence[Path], total: int, folder: Path
) -> None:
    print()
    for source, verdict in verdicts.items():
        if verdict != 'pass':
            print(f'Flagged ({verdict}): {source}')
    for source in failed:
        print(f'Failed: {source}')
    print_counts(list(verdicts.values()), len(failed), total - len(verdicts) - len(failed))
    if verdicts:
        print_statuses(verdicts.values())
        print(f'Derivatives: {folder}')
