"""Stop on Ctrl-C, SIGTERM or a hang-up, even inside a library that catches every exception."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

# A scheduler may signal both a process and its group. The echo must not cut the tidying up short.
_ECHO_SECONDS = 2.0


@dataclass
class _Request:
    time: float | None = None
    is_deferred: bool = False


_request = _Request()


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with KeyboardInterrupt after any signal to stop."""
    with ExitStack() as stack:
        stack.callback(setattr, _request, 'time', None)
        is_main = threading.current_thread() is threading.main_thread()
        for name in ('SIGTERM', 'SIGINT', 'SIGHUP') if is_main else ():
            number = getattr(signal, name, None)
            # nohup and a shell's background jobs ignore some on purpose.
            if number and signal.getsignal(number) is not signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, _on_signal))
        try:
            yield
        finally:
            stop_if_interrupted()


def stop_if_interrupted() -> None:
    """Raise again what a library has caught, or has turned into another error."""
    if _request.time is not None:
        raise KeyboardInterrupt


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Finish a short step before stopping. A later signal still ends it."""
    earlier, _request.is_deferred = _request.is_deferred, True
    try:
        yield
    finally:
        _request.is_deferred = earlier
    stop_if_interrupted()


def _on_signal(*_: object) -> None:
    if _request.time is None:
        _request.time = time.monotonic()
        if not _request.is_deferred:
            raise KeyboardInterrupt
    elif time.monotonic() - _request.time > _ECHO_SECONDS:
        raise KeyboardInterrupt
