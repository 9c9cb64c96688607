"""Running independent tasks on all cores, with results that do not depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

import loky

Task = TypeVar("Task")
Result = TypeVar("Result")

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def worker_count() -> int:
    """The number of cores to use: ``GCNET_WORKERS``, or all that this process may run on."""
    return int(os.environ.get("GCNET_WORKERS") or loky.cpu_count())


def map_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task], *, scheduler: str | None = None
) -> Iterator[Result]:
    """Yield ``function(task)`` in the order of the tasks, with only a few results in memory at a time."""
    tasks, workers = list(tasks), worker_count()
    if workers == 1 or len(tasks) == 1:
        yield from map(function, tasks)
        return
    pool = loky.get_reusable_executor(workers, timeout=120, env=ONE_THREAD | {"GCNET_WORKERS": "1"})
    pending: deque[Future[Result]] = deque()
    for task in tasks:
        pending.append(pool.submit(function, task))
        if len(pending) > 2 * workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
