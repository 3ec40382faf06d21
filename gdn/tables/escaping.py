"""Keeping a spreadsheet from running text as a formula, and undoing that when reading."""

import re

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA_START = r"[=+\-@\t\r]"


def escaped(text: str) -> str:
    """Text that a spreadsheet will not take for a formula.

    Text that looks escaped already gets another apostrophe, so that `unescaped` restores it.

    >>> escaped("=1+1"), escaped("-3"), unescaped(escaped("=1+1"))
    ("'=1+1", '-3', '=1+1')
    """
    risky = re.match("'*" + _FORMULA_START, text) and not NUMBER.fullmatch(text)
    return "'" + text if risky else text


def unescaped(text: str) -> str:
    """The inverse of `escaped`."""
    return text[1:] if re.match("'+" + _FORMULA_START, text) else text
