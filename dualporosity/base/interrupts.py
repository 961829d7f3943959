"""Make sure that Ctrl-C comes out as `KeyboardInterrupt`, wherever it strikes.

Python raises that exception in whatever code is running, and much code does not pass it on. PETSc
turns it into an error of its own, an extension module's import into an `ImportError`, and a
destructor or a weak reference's callback drops it. So the signal itself is remembered.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], Any]


class _RecordingHandler:
    """A SIGINT handler that calls another handler, and records the exception that it raises."""

    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self._show_unraisable = sys.unraisablehook
        self.raised: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except BaseException as error:
            self.raised = error
            raise

    def unraisable(self, report: Any) -> None:
        """Print an exception that Python had to drop, unless it is the recorded interrupt."""
        if report.exc_value is not self.raised:
            self._show_unraisable(report)

    def check(self) -> None:
        """Raise the recorded interrupt again, if there is one."""
        if self.raised is not None:
            raise self.raised from None


def _current_handler() -> Handler | None:
    """Return the Python function that handles SIGINT, if one does so on this thread."""
    handler = signal.getsignal(signal.SIGINT)
    on_main_thread = threading.current_thread() is threading.main_thread()
    return handler if on_main_thread and callable(handler) else None


@contextmanager
def handled_by(handler: Handler) -> Iterator[None]:
    """Use another handler of SIGINT within a block, unless the signal is being ignored."""
    previous = _current_handler()
    if previous is None:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def watched() -> Iterator[None]:
    """Raise, at the end of a block, an interrupt that some code in it has swallowed or converted.

    Blocks may be nested. An inner one also raises an interrupt that the outer one has recorded.
    """
    handler = _current_handler()
    if handler is None:
        yield
    elif isinstance(handler, _RecordingHandler):
        handler.check()
        try:
            yield
        finally:
            handler.check()
    else:
        recorder = _RecordingHandler(handler)
        hook = sys.unraisablehook
        sys.unraisablehook = recorder.unraisable
        try:
            with handled_by(recorder):
                yield
        finally:
            sys.unraisablehook = hook
            recorder.check()


def check() -> None:
    """Raise an interrupt that some code has swallowed. It does nothing outside `watched`."""
    handler = _current_handler()
    if isinstance(handler, _RecordingHandler):
        handler.check()


@contextmanager
def postponed() -> Iterator[None]:
    """Let a short block finish before an interrupt takes effect."""
    received: list[int] = []
    with handled_by(lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(signal.SIGINT)
