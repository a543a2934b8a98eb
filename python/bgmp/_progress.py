"""The progress bar of a batch. It is not tqdm's, since the package needs nothing but NumPy."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

# Takes the vectors that are done, and their total.
Show = Callable[[int, int], None]

_WIDTH = 30
_REDRAW_SECONDS = 0.1


def is_wanted(progress: bool | None) -> bool:
    """By default there is a bar where a person is watching: at a terminal or in a notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class _Bar:
    def __init__(self, delay: float) -> None:
        self._due = time.monotonic() + delay
        # A job may be far along when its bar begins, so the rate counts from here.
        self._first: tuple[float, int] | None = None
        self.line = ""

    def show(self, done: int, total: int) -> None:
        now = time.monotonic()
        since, first = self._first = self._first or (now, done)
        if now < self._due and not (self.line and done == total):
            return
        self._due = now + _REDRAW_SECONDS
        filled = _WIDTH * done // total
        line = f"[{'#' * filled:{_WIDTH}}] {done}/{total} vectors"
        if first < done < total:
            left = (now - since) * (total - done) / (done - first)
            line += f", {timedelta(seconds=round(left))} left"
        self.line = line.ljust(len(self.line))
        print(f"\r{self.line}", end="", file=sys.stderr, flush=True)


@contextmanager
def bar(progress: bool | None) -> Iterator[Show | None]:
    """Unless it was asked for, it shows only after a second, and goes away at the end."""
    shown = _Bar(delay=0 if progress else 1)
    try:
        yield shown.show if is_wanted(progress) else None
    finally:
        if shown.line:
            end = "\n" if progress else f"\r{' ' * len(shown.line)}\r"
            print(end=end, file=sys.stderr, flush=True)
