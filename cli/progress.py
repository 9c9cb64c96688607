"""Progress on standard error: bars on a terminal, and an occasional line in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from gcnet.core.progress import Progress

SECONDS_BETWEEN_LINES = 9.0
RECENT_SECONDS = 30.0  # over which the pace is taken


class ProgressLines:
    """A `Progress` for a log file. Its estimate counts only the work of this process, since a task may be resumed."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock, self.began = clock, clock()
        self.marks: dict[str, list[tuple[float, int]]] = {}  # when each task got how far
        self.latest: tuple[str, int, list[tuple[float, int]]] | None = None

    def __call__(self, task: str, done: int, total: int) -> None:
        now, marks = self.clock(), self.marks.get(task, [])
        if not marks or not 0 < marks[-1][1] <= done:  # after 0 may come a slow start, or a jump to a checkpoint
            marks = [(now, done)]
        elif done > marks[-1][1]:
            marks = marks[len(marks) > 1 and now - marks[1][0] > RECENT_SECONDS :]
            marks.append((now, done))
        self.marks[task] = marks * (done < total)
        self.latest = (task, total, marks) if done < total else None

    def line(self) -> str:
        """No time left is given where none is known, or where the next advance is long overdue."""
        now, latest = self.clock(), self.latest
        so_far = f"{timedelta(seconds=round(now - self.began))} so far"
        if not latest:
            return f"  Working, {so_far}"
        task, total, marks = latest
        (first, done_then), (last, done) = marks[0], marks[-1]
        left = (total - done) * (last - first) / max(done - done_then, 1) - (now - last)
        known = left > 0.0 and now - last < 3.0 * (last - first) / (len(marks) - 1) + 1.0
        when = f"{timedelta(seconds=round(left))} left" if known else so_far
        return f"  {task}: {done:,} of {total:,} ({done / total:.0%}), {when}"


@contextmanager
def _in_a_log() -> Iterator[Progress]:
    """The lines come from a thread, so that they also come while nothing advances."""
    progress, ended = ProgressLines(), threading.Event()

    def tell() -> None:
        while not ended.wait(SECONDS_BETWEEN_LINES):
            print(progress.line(), file=sys.stderr, flush=True)

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield progress
    finally:
        ended.set()


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that shows each task with its time left, and clears its bars when the block ends."""
    if not sys.stderr.isatty():
        with _in_a_log() as progress:
            yield progress
        return

    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("  {task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("so far,"),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    shown: dict[str, bars.TaskID] = {}
    between_tasks = display.add_task("Working", total=None)

    def advance(task: str, done: int, total: int) -> None:
        if task not in shown:
            shown[task] = display.add_task(task, total=total, completed=done)
        display.update(shown[task], completed=done, total=total)
        if done >= total:
            display.remove_task(shown.pop(task))
        display.update(between_tasks, visible=not shown)

    with display:
        yield advance
