"""A report as data, and its two renderings: an HTML page and a few lines for the terminal."""

import base64
import html
import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from abms.errors import require
from gdn.evaluation.verdict.result import Verdict
from gdn.support.files import REPORT, atomic, write_text
from gdn.support.progress import wording

Rows = Sequence[Sequence[Any]]
TERMINAL_WIDTH = 100


@dataclass
class Section:
    """`table` starts with its header; `image` is a PNG. `points` are a list below the `text`.

    Of a `printed` section the terminal gets the table and the words.
    """

    title: str
    text: str = ""
    points: Sequence[str] = ()
    table: Rows = ()
    image: bytes = b""
    animation: "Animation | None" = None
    listing: str = ""
    printed: bool = False


@dataclass(repr=False)
class Page:
    """A report. Its `verdict` comes first, in green if `good`, then the `notes` and `sections`."""

    title: str
    verdict: str
    good: bool
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, title: str, verdict: Verdict, sections: list[Section]) -> "Page":
        """With the verdict's further reasons as notes."""
        notes = [reason for reason in verdict.reasons if reason not in verdict.text]
        return cls(
            title=title, verdict=verdict.text, good=verdict.passed, sections=sections, notes=notes
        )

    def __repr__(self) -> str:
        return f"<Report: {self.title}, {'passed' if self.good else 'failed'}>"

    def _repr_html_(self) -> str:
        return in_a_frame(self.html(), height=700)

    def html(self) -> str:
        return rendered("page.html", page=self)

    def save(self, path: str | os.PathLike[str]) -> None:
        is_html = Path(path).suffix.lower() in (".html", ".htm")
        require(is_html, f"A report is saved as a web page, so {path} must end in .html.")
        write_text(Path(path), self.html())

    def write(self, folder: Path) -> None:
        """Write `report.html`, and print its summary."""
        self.save(folder / REPORT)
        self.print_summary(folder)

    def print_summary(self, folder: Path) -> None:
        """The verdict, the main sections and the path of the page in `folder`."""
        lines = [*map(wording.get(), [self.verdict, *(f"Note: {note}" for note in self.notes)]), ""]
        for section in self.sections:
            if section.printed and not section.table:
                lines += [section.text or f"{section.title}:"]
                lines += [*(f"- {point}" for point in section.points), ""]
        with_tables = [section for section in self.sections if section.table]
        for section in [each for each in with_tables if each.printed] or with_tables[:1]:
            lines += [as_text(section.table), ""]
            if section.printed and section.text:
                lines += [textwrap.fill(wording.get()(section.text), TERMINAL_WIDTH), ""]
        print(*lines, f"Report: {folder / REPORT}", sep="\n")


def rendered(template: str, **values: Any) -> str:
    """One of this folder's templates, with all text escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(shown=shown, base64=lambda png: base64.b64encode(png).decode())
    return environment.get_template(template).render(**values)


def in_a_frame(page: str, *, height: int) -> str:
    """For a notebook, whose own styles and scripts must stay apart from the page's."""
    style = f"width: 100%; height: {height}px; border: 0; background: #fff"
    return f'<iframe srcdoc="{html.escape(page)}" style="{style}"></iframe>'


@dataclass(frozen=True, repr=False, kw_only=True)
class Animation:
    """PNG `frames`, which a page or a notebook shows with a slider, and the same as a `gif`."""

    frames: list[bytes]
    gif: bytes

    def __repr__(self) -> str:
        return f"<Animation of {len(self.frames)} frames>"

    def _repr_html_(self) -> str:
        return in_a_frame(rendered("animation.html", animation=self), height=500)

    def save(self, path: str | os.PathLike[str]) -> None:
        require(Path(path).suffix.lower() == ".gif", f"{path} must end in .gif.")
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(self.gif)


def shown(cell: Any) -> str:
    """
    >>> shown(0.012345), shown(None), shown(12345)
    ('0.0123', '-', '12,345')
    """
    if cell is None or cell != cell:  # Only NaN differs from itself.
        return "-"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.3g}"
    return f"{cell:,}" if type(cell) is int else str(cell)


def span(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{shown(low)} to {shown(high)}"


def as_text(table: Rows) -> str:
    cells = [[shown(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for first, *others in cells:
        aligned = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        lines.append("  ".join([first.ljust(widths[0]), *aligned]))
    return "\n".join(lines)
