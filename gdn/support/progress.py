"""Messages and progress bars on standard error."""

import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)
"""The function that rewords each message. The command line replaces keywords with its flags."""


def say(message: str) -> None:
    """Print a line without breaking a progress bar."""
    tqdm.write(wording.get()(message), file=sys.stderr)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural where that is needed.

    >>> counted(1, "run"), counted(2048, "agent")
    ('1 run', '2,048 agents')
    """
    ending = "" if int(count) == 1 else "s"
    return f"{count:,} {noun}{ending}"


def bar(items: Iterable[Any] | None, label: str, total: int | None = None, **options: Any) -> tqdm:
    """A progress bar. Into a log file it writes seldom, and for short work not at all.

    items: what to iterate over, or None for a bar that the caller moves with `update`.
    label: the text before the bar.
    total: the count at which the bar is full; by default the length of `items`.
    options: further arguments of `tqdm`, such as `initial` and `disable`.
    """
    is_interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    seconds_before_showing = 0.5 if is_interactive else 2
    seconds_between_updates = 0.1 if is_interactive else 10
    return tqdm(
        items,
        desc=label,
        total=total,
        file=sys.stderr,
        leave=not is_interactive,
        delay=seconds_before_showing,
        mininterval=seconds_between_updates,
        **options,
    )
