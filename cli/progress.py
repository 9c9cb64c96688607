"""Progress on standard error: bars on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from gcnet.core.progress import Progress

SECONDS_BETWEEN_LINES = 10.0


class ProgressLines:
    """A `Progress` for a log file. Its estimate counts only the work of this process, since a task may be resumed."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.first: dict[str, tuple[float, int]] = {}
        self.printed = clock()

    def __call__(self, task: str, done: int, total: int) -> None:
        now = self.clock()
        if not done:
            return  # what follows may be a slow start, or a jump to a checkpoint
        if task not in self.first or done < self.first[task][1]:
            self.first[task] = (now, done)
        began, done_then = self.first[task]
        if done >= total:
            del self.first[task]
        elif now - self.printed >= SECONDS_BETWEEN_LINES and done > done_then:
            left = timedelta(seconds=round((total - done) * (now - began) / (done - done_then)))
            print(f"  {task}: {done:,} of {total:,} ({done / total:.0%}), {left} left", file=sys.stderr, flush=True)
            self.printed = now


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that shows each task with its time left, and clears its bars when the block ends."""
    if not sys.stderr.isatty():
        yield ProgressLines()
        return

    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("  {task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    shown: dict[str, bars.TaskID] = {}

    def advance(task: str, done: int, total: int) -> None:
        if task not in shown:
            shown[task] = display.add_task(task, total=total, completed=done)
        display.update(shown[task], completed=done, total=total)
        if done >= total:
            display.remove_task(shown.pop(task))

    with display:
        yield advance
