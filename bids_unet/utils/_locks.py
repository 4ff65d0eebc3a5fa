"""Keep jobs that share a folder out of each other's way."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock, which the system frees if we die. Where there are no locks, go on without."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path))
        yield


def output_lock(output_dir: Path, name: str) -> Path:
    return output_dir / 'logs' / 'locks' / f'{name}.lock'
