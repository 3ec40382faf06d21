"""A limit on the time of a call, which the pieces of its work share out among themselves.

Without a limit there is always time left, so no result depends on the clock.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The time that the present piece of work has.

    ends: when it must be done, by `time.time`, which all processes of a machine share.
    cuts: what has been cut short so far in the whole call, in words.
    """

    ends: float = math.inf
    cuts: set[str] = field(default_factory=set)


_present: ContextVar[Budget] = ContextVar("budget")


def present_budget() -> Budget:
    return _present.get(Budget())


@contextmanager
def within(budget: Budget) -> Iterator[Budget]:
    token = _present.set(budget)
    try:
        yield budget
    finally:
        _present.reset(token)


def budget_of(seconds: float | None) -> Budget:
    """One that begins now. None sets no limit."""
    return Budget() if seconds is None else Budget(ends=time.time() + seconds)


@contextmanager
def share_of_time(share: float, *, at_least: float = 0.0) -> Iterator[None]:
    """The block has this share of the time that is left. What it does not use goes to the next.

    at_least: the seconds that it gets even if earlier work has overrun.
    """
    seconds = max(share * seconds_left(), at_least)
    with within(replace(present_budget(), ends=time.time() + seconds)):
        yield


def has_time_limit() -> bool:
    return math.isfinite(present_budget().ends)


def seconds_left() -> float:
    return max(0.0, present_budget().ends - time.time())


def note_cut(what: str) -> None:
    present_budget().cuts.add(what)


def affordable(usual: int, *, least: int, seconds_each: float, what: str) -> int:
    """How many of some things there is time for, from `least` to `usual`. A cut is noted."""
    count = int(min(usual, max(least, seconds_left() / max(seconds_each, 1e-12))))
    if count < usual:
        note_cut(what)
    return count


@dataclass(frozen=True)
class Countdown:
    """The time that is left when it is made, as it runs out."""

    began: float = field(default_factory=lambda: time.time())
    ends: float = field(default_factory=lambda: present_budget().ends)

    @property
    def share_left(self) -> float:
        """It falls from 1 to 0, or stays 1 without a limit."""
        if math.isinf(self.ends):
            return 1.0
        return max(0.0, self.ends - time.time()) / max(self.ends - self.began, 1e-9)
