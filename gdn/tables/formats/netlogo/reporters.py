"""What the reporter at the head of a column lists: which agents, and which of their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gdn.tables.formats.netlogo.lists import items_of

_FLAGS = re.DOTALL | re.IGNORECASE
# map [t -> [xcor] of t] sort turtles
_SORTED = re.compile(
    r"map\s*\[\s*(\S+|\[\s*\S+\s*\])\s*->\s*(?P<block>\[.+\])\s*of\s+\S+\s*\]"
    r"\s*\(?\s*sort(?:-on\s*\[\s*who\s*\])?\s+(?P<agents>.+?)\)?",
    _FLAGS,
)
# (list who xcor)
_LIST_CALL = re.compile(r"\(\s*list\s+(?P<items>.+)\)|list\s+(?P<pair>.+)", _FLAGS)
_SINGLE_AGENT = re.compile(r"\(?\s*((max-|min-)?one-of\s.*|\S+(\s+-?\d+){1,2}\s*\)?)", _FLAGS)
_BREED_NAME = re.compile(r"[^\s()\[\]]+")
_INFIX = {"of", "with", "in-radius", "mod", "and", "or", *"+ - * / ^ = != < > <= >=".split()}
_TAKES_ONE = set(
    "abs any? ceiling count exp first floor int last length ln max mean median min not round sqrt "
    "sum distance one-of".split()
)
_INPUT_COUNTS = dict.fromkeys(_TAKES_ONE, 1) | {"precision": 2, "item": 2, "ifelse-value": 3}
_ROUNDED = re.compile(r"(?:precision|round) ([^\s(\[]+)(?: \d+)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Reporter:
    """A column whose cells list, for each of some `agents`, the values of `variables`.

    is_bare: whether each agent has just a value, and no list of them.
    is_sorted: whether the agents come in order of `who`. Otherwise their order is random.
    """

    index: int
    title: str
    agents: str
    variables: list[str]
    is_bare: bool
    is_sorted: bool

    @property
    def breed(self) -> str:
        """Such as `sheep`, for `sheep with [energy > 0]`; `turtles` for a mixture."""
        first_word = _BREED_NAME.findall(self.agents)[0].lower()
        return "turtles" if first_word == "turtle-set" else first_word

    @property
    def is_of_one_agent(self) -> bool:
        return _SINGLE_AGENT.fullmatch(self.agents) is not None

    def places_of(self, *names: str) -> list[int]:
        """Where the variables that end in these names are; empty unless all are there."""
        endings = [variable.lower().strip("() ") for variable in self.variables]
        endings = [re.sub(r"^\[who\] of (end[12])$", r"\1", each) for each in endings]
        return [endings.index(name) for name in names] if set(names) <= set(endings) else []


def reporter_of(index: int, title: str) -> Reporter | None:
    """None for a column that is not of the form `[...] of ...`.

    >>> reporter_of(0, "[(list who precision xcor 2 count my-links)] of turtles").variables
    ['who', 'xcor', 'count my-links']
    """
    text = title.strip()
    if in_order := _SORTED.fullmatch(text):
        text = f"{in_order['block']} of {in_order['agents']}"
    if not text.startswith("[") or text.count("[") != text.count("]"):
        return None
    block, *rest = items_of(f"[{text}]", where=title)
    if len(rest) < 2 or rest[0].lower() != "of":
        return None
    values = block[1:-1].strip()
    variables = [values]
    if list_call := _LIST_CALL.fullmatch(values):
        words = items_of(f"[{list_call['items'] or list_call['pair']}]", where=title)
        variables = _expressions(words)
    return Reporter(
        index=index,
        title=title,
        agents=" ".join(rest[1:]),
        variables=[match[1] if (match := _ROUNDED.fullmatch(each)) else each for each in variables],
        is_bare=not list_call,
        is_sorted=bool(in_order),
    )


def _expressions(words: Sequence[str]) -> list[str]:
    """The words grouped into one expression for each value, as far as primitives tell."""
    expressions: list[str] = []
    owed = 0  # How many more inputs the last expression needs.
    for word in words:
        if word.lower() in _INFIX and expressions:
            expressions[-1] += f" {word}"
            owed += 1
            continue
        if owed:
            expressions[-1] += f" {word}"
            owed -= 1
        else:
            expressions.append(word)
        owed += _INPUT_COUNTS.get(word.lower(), 0)
    return expressions
