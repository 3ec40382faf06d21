"""What is said on standard error while work goes on."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "run"), counted(2048, "agent")
    ('1 run', '2,048 agents')
    """
    return f"{count:,} {noun}" + "s" * (int(count) != 1)


def bar(items: Iterable[Any] | None, label: str, total: int | None = None, **options: Any) -> tqdm:
    """A progress bar. Into a log file it writes seldom, and for short work not at all."""
    live = sys.stderr.isatty()
    pace = {"mininterval": 0.1, "delay": 0.5} if live else {"mininterval": 10, "delay": 2}
    return tqdm(items, desc=label, total=total, file=sys.stderr, leave=not live, **pace, **options)
