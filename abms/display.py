"""A few lines about an object, as text and as HTML for a notebook."""

from collections.abc import Mapping
from html import escape

MAX_NAMES_SHOWN = 6


def some_names(names: list[str]) -> str:
    """The first few names, joined for a `repr`."""
    return ", ".join(names[:MAX_NAMES_SHOWN]) + ", ..." * (len(names) > MAX_NAMES_SHOWN)


def passed_or_failed(verdict: Mapping[str, object] | None) -> str:
    return "not checked" if not verdict else "passed" if verdict["passed"] else "failed"


def card(
    title: str, facts: Mapping[str, object], *, verdict: Mapping[str, object] | None = None
) -> str:
    """HTML with the verdict, if there is one, and a table of the `facts`. All text is escaped."""
    opening = ""
    if verdict:
        colour = "#15803d" if verdict["passed"] else "#b45309"
        style = f"border-left: 5px solid {colour}; padding: .4em .8em"
        opening = f'<p style="{style}">{escape(str(verdict["text"]))}</p>'
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(str(name))}</th><td {cell}>{escape(str(value))}</td></tr>"
        for name, value in facts.items()
    )
    content = f"{opening}<b>{escape(title)}</b><table>{rows}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'  # A $ is just text.
