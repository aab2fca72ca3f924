"""Progress on standard error: a bar in a terminal or notebook, and a few plain lines in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console

LOG_SECONDS = 30


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def notify(self, message: str) -> None:
        self._console.print(message)

    @contextlib.contextmanager
    def counting(self, fits: int, unit: str = "fits") -> Iterator[Callable[[int], None]]:
        """Yields the function that counts finished fits."""
        if fits and (self._console.is_terminal or self._console.is_jupyter):
            from rich import progress

            columns = (progress.BarColumn(), progress.MofNCompleteColumn(), unit, progress.TimeRemainingColumn())
            with progress.Progress(*columns, console=self._console, transient=True, refresh_per_second=4) as bar:
                task = bar.add_task("", total=fits)
                yield lambda count: bar.advance(task, count)
            return
        done, due = 0, time.monotonic() + LOG_SECONDS

        def advance(count: int) -> None:
            nonlocal done, due
            done += count
            if fits and time.monotonic() > due:
                due = time.monotonic() + LOG_SECONDS
                self.notify(f"{done} of {fits} {unit} done")

        yield advance
