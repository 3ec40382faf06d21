"""Messages, and one display of a command's progress, on standard error.

A command names its `parts`. Each long loop counts its work with a `bar`, which draws nothing
itself: the display takes the time that is left from it.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, Self

from tqdm import tqdm

from gdn.support.budget import present_budget
from gdn.support.time_left import Count, Parts, displayed

wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)
"""The function that rewords each message. The command line replaces keywords with its flags."""
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_parts: ContextVar[Parts | None] = ContextVar("parts", default=None)


def say(message: str) -> None:
    """Print a line without breaking the display."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        tqdm.write(wording.get()(message), file=sys.stderr)


@contextmanager
def collecting_messages() -> Iterator[list[str]]:
    """What the block says goes into this list, and is not printed."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the plural where that is needed.

    >>> counted(1, "run"), counted(2048, "agent")
    ('1 run', '2,048 agents')
    """
    ending = "" if int(count) == 1 else "s"
    return f"{count:,} {noun}{ending}"


@contextmanager
def parts(weights: Mapping[str, float]) -> Iterator[None]:
    """Show the progress of a block that has these parts, in order, and begin the first.

    A weight is the part's usual share of the time. A later part begins with `begin_part`, or with
    a `bar` of its name. Within the parts of another block, this shows nothing.
    """
    if _parts.get() is not None:
        yield
        return
    own = Parts(weights, deadline=present_budget().ends)
    token = _parts.set(own)
    try:
        with displayed(own):
            yield
    finally:
        _parts.reset(token)


def begin_part(name: str) -> None:
    """Go on to the next part of this name, if there is one."""
    if (present := _parts.get()) is not None:
        present.begin(name)


def add_parts(weights: Mapping[str, float]) -> None:
    """Insert parts after the present one, for work that was not foreseen, and begin the first."""
    if (present := _parts.get()) is not None:
        present.insert(weights)
        present.begin(next(iter(weights)))


class bar(Count):
    """The count of a loop's work. Iterate over it, or `update` it in a `with` block.

    items: what to iterate over, if anything.
    label: the name of the work. Without one, nothing is shown.
    total: the count at which the work is done; by default the length of `items`.
    initial: the count of the work that was done before.
    """

    def __init__(
        self, items: Iterable[Any] | None, label: str, total: int | None = None, initial: int = 0
    ) -> None:
        if total is None:
            total = len(items) if isinstance(items, Sized) else 0
        super().__init__(total=total, done=initial)
        self._items, self._label, self._cleanup = items, label, ExitStack()

    def __enter__(self) -> Self:
        if not self._label:
            return self
        if (present := _parts.get()) is None:
            present = Parts({self._label: 1})
            self._cleanup.enter_context(displayed(present))
        present.begin(self._label)
        self._cleanup.enter_context(present.following(self))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __iter__(self) -> Iterator[Any]:
        assert self._items is not None
        with self:
            for item in self._items:
                yield item
                self.update()
