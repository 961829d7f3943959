"""Show one line of progress on standard error."""

import logging
import sys
from bisect import bisect_right
from collections.abc import Sequence
from time import monotonic

from tqdm import tqdm

#: The seconds between two drawings of the bar.
_REDRAW = 0.1


class Status(logging.Handler):
    """Shows the package's log messages and, for a run in time, a bar over its reports."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self._line = tqdm(disable=not shown, bar_format="[{elapsed}] {desc}", leave=False)
        self._log = logging.getLogger("dualporosity")
        self._shown = shown
        self._times: Sequence[float] = ()
        self._held = False
        self._drawn = -_REDRAW

    def __enter__(self) -> "Status":
        if self._shown:
            self._log.addHandler(self)
            self._log.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Clear the line for good."""
        self._log.removeHandler(self)
        self._line.close()

    def hold(self, message: str | None) -> None:
        """Show a message in place of the log's, until this is called with None."""
        self._held = message is not None
        self._line.set_description_str(message or "")

    def say(self, message: str) -> None:
        """Print a line on standard output at once, clear of the line of progress."""
        tqdm.write(message, file=sys.stdout)
        sys.stdout.flush()

    def emit(self, record: logging.LogRecord) -> None:
        """Show a message, unless the bar has taken the line."""
        if not self._times and not self._held:
            self._line.set_description_str(record.getMessage())

    def follow(self, times: Sequence[float]) -> None:
        """Replace the messages by a progress bar over these report times."""
        self._times = times
        self._line.total = len(times)
        self._line.bar_format = "[{elapsed}<{remaining}] {desc} {bar} {n}/{total} reports"

    def step(self, time: float) -> None:
        """Move the bar to the time that the run has reached, in seconds."""
        if self._shown and (monotonic() >= self._drawn + _REDRAW or time in self._times[-1:]):
            self._drawn = monotonic()
            self._line.n = bisect_right(self._times, time)
            self._line.set_description_str(f"t = {time:9.4g} s")
