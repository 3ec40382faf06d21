"""Keeping a spreadsheet from running text as a formula, and undoing that when reading."""

import re

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA_START = r"[=+\-@\t\r]"


def escape_formula(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula.

    Text that looks escaped already gets another apostrophe, so that unescaping restores it.

    >>> escape_formula("=1+1"), escape_formula("-3"), unescape_formula(escape_formula("=1+1"))
    ("'=1+1", '-3', '=1+1')
    """
    risky = re.match("'*" + _FORMULA_START, text) and not NUMBER.fullmatch(text)
    return "'" + text if risky else text


def unescape_formula(text: str) -> str:
    """Undo `escape_formula`."""
    return text[1:] if re.match("'+" + _FORMULA_START, text) else text
