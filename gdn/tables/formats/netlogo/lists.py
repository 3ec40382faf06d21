"""Parsing NetLogo's printed lists. Since 6.4, text has no quotes and agents are in braces."""

import re

from abms.errors import InputError
from gdn.tables.escaping import NUMBER

# A quoted string, a bracket, or a bare word.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\](){}]|[^\s\[\](){}"]+')
_FLAT_LIST = re.compile(r'\[[^\[\](){}"]*\]')
_BREED = re.compile(r"\{breed (\S+)\}|\{all-(turtles|links|patches)\}")
AGENT = re.compile(r"[({](?P<breed>[^\s(){}]+)(?P<numbers>( -?\d+){1,2})[)}]")
"""Matches an agent such as {turtle 3}, (sheep 3) or {link 0 1}."""


def split_list(text: str, where: str) -> list[str]:
    """Return the top-level items of a bracketed list. `where` prefixes the error message.

    >>> split_list('[1 "a b" [2 3] {turtle 4}]', where="")
    ['1', '"a b"', '[2 3]', '{turtle 4}']
    """
    if _FLAT_LIST.fullmatch(text):
        return text[1:-1].split()
    list_start = len(text) - len(text.lstrip())
    items = []
    depth = 0
    item_start = 0
    for token in _TOKEN.finditer(text):
        if depth == 1:
            item_start = token.start()
        if token[0] in ("[", "(", "{"):
            depth += 1
        elif token[0] in ("]", ")", "}"):
            depth -= 1
        if depth == 1 and token.start() > list_start:
            items.append(text[item_start : token.end()])
    if depth != 0 or not text.startswith("[", list_start):
        raise InputError(f"{where}: '{text[:40]}' is not a whole list.")
    return items


def split_values(entry: str, *, count: int, where: str) -> list[str] | None:
    """Return the `count` values in one agent's list, or None if spaces make them ambiguous.

    >>> split_values("[7 not infected {breed sheep}]", count=3, where="")
    ['7', 'not infected', 'sheep']
    >>> split_values("[7 not infected very calm]", count=3, where="") is None
    True
    >>> split_values("[0 1 2 ]", count=4, where="")
    ['0', '1', '2', '']
    """
    items = split_list(entry, where)
    if re.search(r"\[ |  | \]", entry) and _FLAT_LIST.fullmatch(entry):  # A label is empty.
        items = max(items, entry[1:-1].split(" "), key=lambda each: len(each) == count)
    if len(items) > count:
        items = _join_words(items, count)
    return [plain_value(item) for item in items] if len(items) == count else None


def plain_value(item: str) -> str:
    """Return the item without quotes, or a breed such as {breed sheep} as its bare name."""
    if item.startswith("{") and (breed := _BREED.fullmatch(item)):
        return breed[1] or breed[2]
    return item.strip('"')


def _join_words(items: list[str], count: int) -> list[str]:
    """Rejoin unquoted text that was split at its spaces, aiming at `count` items."""
    is_word = [_is_word(item) for item in items]
    joined: list[str] = []
    for index, item in enumerate(items):
        if index and is_word[index] and is_word[index - 1]:
            joined[-1] += f" {item}"
        else:
            joined.append(item)
    if len(joined) <= count or not any(is_word):
        return joined
    # A label with a number, such as "stage 2", must be the only text.
    first = is_word.index(True)
    end = first + len(items) - count + 1
    if any(is_word[end:]) or end > len(items):
        return items
    return [*items[:first], " ".join(items[first:end]), *items[end:]]


def _is_word(item: str) -> bool:
    is_literal = item in ("true", "false", "nobody") or item[0] in '"[({'
    return not is_literal and not NUMBER.fullmatch(item)
