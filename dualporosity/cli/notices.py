"""Print the command's notes, warnings and errors on standard error, each warning once."""

import logging
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dualporosity.cli import launch

#: The kinds of warning that are meant for a program's authors, and say nothing about a result.
_FOR_PROGRAMMERS = (
    BytesWarning,
    DeprecationWarning,
    EncodingWarning,
    FutureWarning,
    ImportWarning,
    PendingDeprecationWarning,
    ResourceWarning,
    SyntaxWarning,
)


def say(kind: str, message: str) -> None:
    """Print a warning or an error, above the line of progress if there is one."""
    line = f"dualporosity: {kind}: {message}\n"
    with suppress(OSError):  # the log may be on the very disk that is full
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr, end="")
        else:
            sys.stderr.write(line)
        sys.stderr.flush()


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@contextmanager
def showing_notes() -> Iterator[None]:
    """Within the block, print what the package logs to explain a wait, such as compiling."""
    log = logging.getLogger("dualporosity")
    handler = _Notes(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class Warnings:
    """Collects each distinct warning.

    The first rank prints its own at once, and those of other ranks when the ranks synchronise.
    """

    def __init__(self) -> None:
        #: The warnings that the first rank has printed, as far as this rank knows.
        self.printed: list[str] = []
        #: The warnings that this rank has met since the ranks last synchronised.
        self.unshared: list[str] = []

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Within the block, collect the warnings that Python would show."""
        with warnings.catch_warnings():
            warnings.showwarning = self._caught
            yield

    def merge(self, messages: Iterable[str], aloud: bool) -> None:
        """Add the new ones among `messages` to `printed`, and print them if `aloud`."""
        for message in messages:
            if message not in self.printed:
                self.printed.append(message)
                if aloud:
                    say("warning", message)

    def _caught(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        message = str(message)
        if not _is_noise(message, category) and message not in self.printed + self.unshared:
            self.unshared.append(message)
            if launch.is_first():
                self.merge([message], aloud=True)


def _is_noise(message: str, category: type[Warning]) -> bool:
    """Tell whether a warning is meant for programmers, such as a library's deprecation."""
    if issubclass(category, _FOR_PROGRAMMERS) or "Deprecat" in category.__name__:
        return True
    # Some libraries deprecate with a UserWarning. One of ours may just quote a file's name.
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    source = next(name for name in modules if name not in (__name__, "warnings", "_py_warnings"))
    return "deprecat" in message.lower() and source.partition(".")[0] != "dualporosity"
