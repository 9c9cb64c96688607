"""How a stage reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called as ``progress(task, done, total)`` whenever a task advances."""


def silent(task: str, done: int, total: int) -> None:
    """Report nothing."""
