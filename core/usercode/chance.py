"""Refusing what would be frozen into a formula by accident: a random draw, the date, or the environment."""

import os
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import mtrand

from gcnet.core.errors import InputError
from gcnet.core.usercode.mirror import Mirror

CALENDAR = {
    *("time", "time_ns", "localtime", "gmtime", "strftime", "ctime", "asctime"),
    *("datetime.now", "datetime.utcnow", "datetime.today", "date.today"),
}
_ENVIRONMENT, _GAUSS = type(os.environ).__getitem__.__code__, random.Random.gauss.__code__


class _TellingLock:
    """numpy's generators are compiled, so no profiler sees them. But each takes its lock for every draw."""

    def __init__(self, tell: Callable[[FrameType], None]) -> None:
        self._tell, self._lock = tell, threading.RLock()

    def acquire(self) -> bool:
        self._tell(sys._getframe(1))
        return self._lock.acquire()

    def release(self, *_: object) -> None:
        self._lock.release()

    __enter__, __exit__ = acquire, release


class Chance:
    """While the file itself runs, a draw only sets `drew`: a seeded one gives a constant. Later it is refused.

    With no `mirror` there is no file, and all that is watched is the user's function.
    """

    def __init__(self, mirror: Mirror | None, remedy: str) -> None:
        self._mirror, self.drew, self.in_functions = mirror, False, False
        once = "The function is called only once, so every flight would get the same value."
        self.refusal = f"draws a random number. {once} {remedy}"

    def _draw(self, frame: FrameType) -> None:
        if not self._mirror and sys.getprofile() == self._see:
            raise InputError(self.refusal)
        if self._mirror and self._mirror.serves(frame):
            if self.in_functions:
                self._mirror.refuse(self.refusal)
            self.drew = True

    def _see(self, frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call":
            if called is os.urandom or (isinstance(called.__self__, random.Random) and called.__name__ != "seed"):
                self._draw(frame)
            elif self._mirror and self._mirror.holds(frame.f_code.co_filename) and called.__qualname__ in CALENDAR:
                self._mirror.refuse(
                    "reads the clock, so its formulas may differ the next time. Write the date or the value into the "
                    "file. To time something, use time.perf_counter."
                )
        elif event == "call" and frame.f_code is _GAUSS:  # every second value was drawn earlier
            self._draw(frame)
        elif event == "call" and frame.f_code is _ENVIRONMENT and self._mirror:
            caller = frame.f_back
            while caller and caller.f_code.co_name in ("get", "getenv", "__contains__"):
                caller = caller.f_back
            if caller and self._mirror.holds(caller.f_code.co_filename):
                self._mirror.refuse("reads an environment variable, which a run cannot keep. Put the value in a file.")

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around the user's code alone, since it slows every call."""
        before = sys.getprofile()
        sys.setprofile(self._see)
        try:
            yield
        finally:
            sys.setprofile(before if callable(before) else None)

    @contextmanager
    def fresh_generators(self) -> Iterator[None]:
        """No seed passes between the user's code and this process, or from one loading to the next."""
        with ExitStack() as undo:
            for name in {"Lock", "RLock"} & vars(np.random.bit_generator).keys():  # by numpy's version
                undo.enter_context(patch.object(np.random.bit_generator, name, lambda: _TellingLock(self._draw)))
            undo.callback(mtrand.set_bit_generator, mtrand.get_bit_generator())
            undo.callback(random.setstate, random.getstate())
            mtrand.set_bit_generator(np.random.MT19937())
            random.seed()
            yield
