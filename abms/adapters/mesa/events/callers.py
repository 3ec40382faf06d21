"""Numbering the points in a model's step from which things happen, so that its loops show.

A point is told from others by the call stack alone. No code is read.
"""

import itertools
import sys
from types import CodeType, FrameType

from abms.adapters.mesa.kinds import is_mesas_own
from abms.adapters.mesa.live import LiveModel

_Stack = tuple[tuple[CodeType, int], ...]


class Callers:
    def __init__(self) -> None:
        self.of_stack: dict[_Stack, int] = {}
        self.numbers: dict[str, int] = {}

    def named(self, name: object) -> int:
        """The number of a point that is not on the stack."""
        return self.numbers.setdefault(str(name), len(self.numbers))

    def current(self) -> int:
        frames, frame = [], _first_frame_outside()
        while frame and frame.f_code is not LiveModel.step.__code__:
            frames.append((frame.f_code, frame.f_lasti))
            frame = frame.f_back
        stack = tuple(frames)
        if stack not in self.of_stack:
            # Python moves a call to another instruction once it is hot, but not in the text.
            self.of_stack[stack] = self.named(" < ".join(_position(*each) for each in stack))
        return self.of_stack[stack]


def is_called_by_user() -> bool:
    """Whether the running code is the user's, and not Mesa's or this adapter's."""
    frame = _first_frame_outside()
    module = frame.f_globals.get("__name__", "") if frame else ""
    return not (is_mesas_own(module) or module.startswith("abms."))


def _first_frame_outside() -> FrameType | None:
    """The innermost frame that is not of this package."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame


def _position(code: CodeType, instruction: int) -> str:
    """The same in every process."""
    return (
        f"{code.co_qualname}{next(itertools.islice(code.co_positions(), instruction // 2, None))}"
    )
