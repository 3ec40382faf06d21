"""Parsing the NetLogo reporter in a column's title: which agents it lists, and which variables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gdn.tables.formats.netlogo.lists import split_list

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
_UNARY_PRIMITIVES = set(
    "abs any? ceiling count exp first floor int last length ln max mean median min not round sqrt "
    "sum distance one-of".split()
)
_INPUT_COUNTS = dict.fromkeys(_UNARY_PRIMITIVES, 1) | {"precision": 2, "item": 2, "ifelse-value": 3}
_ROUNDED = re.compile(r"(?:precision|round) ([^\s(\[]+)(?: \d+)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Reporter:
    """A column whose entries list, for each of some `agents`, the values of `variables`.

    is_bare: whether each agent has a single value instead of a list.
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
        """The breed: `sheep` for `sheep with [energy > 0]`, or `turtles` for a mixture."""
        first_word = _BREED_NAME.findall(self.agents)[0].lower()
        return "turtles" if first_word == "turtle-set" else first_word

    @property
    def is_single_agent(self) -> bool:
        return _SINGLE_AGENT.fullmatch(self.agents) is not None

    def indices_of(self, *names: str) -> list[int]:
        """Return the index of each of these variables, or an empty list unless all are there."""
        normalised = [variable.lower().strip("() ") for variable in self.variables]
        normalised = [re.sub(r"^\[who\] of (end[12])$", r"\1", each) for each in normalised]
        return [normalised.index(name) for name in names] if set(names) <= set(normalised) else []


def parse_reporter(index: int, title: str) -> Reporter | None:
    """Parse a column's title. Returns None unless it has the form `[...] of ...`.

    >>> parse_reporter(0, "[(list who precision xcor 2 count my-links)] of turtles").variables
    ['who', 'xcor', 'count my-links']
    """
    text = title.strip()
    if in_order := _SORTED.fullmatch(text):
        text = f"{in_order['block']} of {in_order['agents']}"
    if not text.startswith("[") or text.count("[") != text.count("]"):
        return None
    block, *rest = split_list(f"[{text}]", where=title)
    if len(rest) < 2 or rest[0].lower() != "of":
        return None
    values = block[1:-1].strip()
    variables = [values]
    if list_call := _LIST_CALL.fullmatch(values):
        words = split_list(f"[{list_call['items'] or list_call['pair']}]", where=title)
        variables = _group_expressions(words)
    return Reporter(
        index=index,
        title=title,
        agents=" ".join(rest[1:]),
        variables=[match[1] if (match := _ROUNDED.fullmatch(each)) else each for each in variables],
        is_bare=not list_call,
        is_sorted=bool(in_order),
    )


def _group_expressions(words: Sequence[str]) -> list[str]:
    """Group the words into one expression per value, using the arity of known primitives."""
    expressions: list[str] = []
    inputs_needed = 0
    for word in words:
        if word.lower() in _INFIX and expressions:
            expressions[-1] += f" {word}"
            inputs_needed += 1
            continue
        if inputs_needed:
            expressions[-1] += f" {word}"
            inputs_needed -= 1
        else:
            expressions.append(word)
        inputs_needed += _INPUT_COUNTS.get(word.lower(), 0)
    return expressions
