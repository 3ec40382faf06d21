"""The line that shows which part of a command is running, and how long the rest should take."""

import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from tqdm import tqdm

MIN_SECONDS_TO_JUDGE = 0.5
"""Work that has run for less than this says too little about its speed."""
SECONDS_BETWEEN_UPDATES, SECONDS_BETWEEN_LOG_LINES = 0.5, 10.0
LINE_FORMAT = "{desc} |{bar:20}| {elapsed}{postfix}"


class Count:
    """How much of a `total` of work is `done`."""

    def __init__(self, *, total: int, done: int = 0) -> None:
        self.total, self.done = total, done
        self._first, self._began, self._updated = done, time.time(), time.time()

    def update(self, count: int = 1) -> None:
        self.done += count
        self._updated = time.time()

    def end(self) -> float | None:
        """When it will be done at its speed so far, if that can be told."""
        seconds = self._updated - self._began
        if seconds < MIN_SECONDS_TO_JUDGE or not self._first < self.done < self.total:
            return None
        return self._updated + seconds * (self.total - self.done) / (self.done - self._first)


class Parts:
    """The parts of a command by name, each with its usual share of the time as a weight.

    deadline: the time, by `time.time`, after which the command is not expected to run.
    """

    def __init__(self, weights: Mapping[str, float], *, deadline: float = math.inf) -> None:
        self._parts, self._number, self._deadline = list(weights.items()), 0, deadline
        self.began = self._part_began = time.time()
        self._part_ends: float | None = None
        self._counts: list[Count] = []

    def begin(self, name: str) -> None:
        """Go on to the next part of this name, if there is one. Any before it are dropped."""
        later = [each for each, _ in self._parts[self._number :]]
        if name in later[1:] and name != later[0]:
            del self._parts[self._number + 1 : self._number + later.index(name)]
            self._number, self._part_began, self._part_ends = self._number + 1, time.time(), None

    def insert(self, weights: Mapping[str, float]) -> None:
        self._parts[self._number + 1 : self._number + 1] = weights.items()

    @contextmanager
    def following(self, count: Count) -> Iterator[None]:
        self._counts.append(count)
        try:
            yield
        finally:
            self._counts.remove(count)

    @property
    def title(self) -> str:
        name = self._parts[self._number][0]
        count = len(self._parts)
        return name if count == 1 else f"part {self._number + 1} of {count}: {name}"

    def seconds_left(self) -> float | None:
        """The present part's time comes from its counts, and the later ones' from their weights."""
        now, weights = time.time(), [weight for _, weight in self._parts]
        earlier, weight = sum(weights[: self._number]), weights[self._number]
        if ends := [end for count in list(self._counts) if (end := count.end())]:
            self._part_ends = max(ends)
        guesses = [self._part_ends] if self._part_ends else []
        if earlier >= weight:  # A count may cover only some of its part.
            guesses.append(self._part_began + weight * (self._part_began - self.began) / earlier)
        ends_by = self._deadline if now < self._deadline else math.inf
        if guesses:
            seconds_so_far = max(now, *guesses) - self.began
            ends_by = min(ends_by, self.began + seconds_so_far * sum(weights) / (earlier + weight))
        return ends_by - now if now < ends_by < math.inf else None


def in_words(seconds: float) -> str:
    """A time that is left, no more exact than it is known.

    >>> in_words(3), in_words(42), in_words(400), in_words(9000)
    ('about 5 s left', 'about 45 s left', 'about 7 min left', 'about 2.5 h left')
    """
    if seconds <= 90:
        return f"about {5 * math.ceil(seconds / 5)} s left"
    if seconds <= 90 * 60:
        return f"about {round(seconds / 60)} min left"
    return f"about {seconds / 3600:.1f} h left"


@contextmanager
def displayed(parts: Parts) -> Iterator[None]:
    """Show the parts while the block runs. A log file gets a line now and then, if it runs long."""
    has_ended = threading.Event()
    is_interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    show = _redraw_line if is_interactive else _log_lines
    thread = threading.Thread(target=show, args=(parts, has_ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _redraw_line(parts: Parts, has_ended: threading.Event) -> None:
    if has_ended.wait(SECONDS_BETWEEN_UPDATES):
        return
    with tqdm(None, parts.title, 1, leave=False, file=sys.stderr, bar_format=LINE_FORMAT) as line:
        while not has_ended.wait(SECONDS_BETWEEN_UPDATES):
            left, elapsed = parts.seconds_left(), time.time() - parts.began
            line.n = line.n if left is None else elapsed / (elapsed + left)
            line.set_description_str(parts.title, refresh=False)
            line.set_postfix_str("" if left is None else in_words(left))


def _log_lines(parts: Parts, has_ended: threading.Event) -> None:
    last_line = time.time()
    while not has_ended.wait(SECONDS_BETWEEN_UPDATES):
        left = parts.seconds_left()  # Also between lines, as a count may end before the next.
        if time.time() - last_line >= SECONDS_BETWEEN_LOG_LINES:
            sys.stderr.write(parts.title + ("" if left is None else f", {in_words(left)}") + "\n")
            last_line = time.time()
