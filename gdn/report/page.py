"""A report as data, and its two renderings: an HTML page and a few lines for the terminal."""

import base64
import html
import io
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from abms.errors import require
from gdn.config.loading import to_yaml
from gdn.config.sections import Config
from gdn.evaluation.verdict.result import Verdict
from gdn.support.files import REPORT, atomic, write_text
from gdn.support.progress import wording

Rows = Sequence[Sequence[Any]]
TERMINAL_WIDTH = 100
FRAME_MILLISECONDS = 250


@dataclass
class Section:
    """One section of a report.

    points: a bulleted list below the `text`.
    table: rows, the header first.
    image: a PNG.
    printed: whether the terminal summary includes this section's table and text.
    """

    title: str
    text: str = ""
    points: Sequence[str] = ()
    table: Rows = ()
    image: bytes = b""
    animation: "Animation | None" = None
    listing: str = ""
    printed: bool = False


def table_of(rows: Sequence[Mapping[str, Any]]) -> Rows:
    """A table from rows that each map the same headings to their cells. There must be one."""
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def config_section(config: Config, sections: Sequence[str]) -> Section:
    return Section("Config", listing=to_yaml(config, sections))


@dataclass(repr=False)
class Page:
    """A report. Its `verdict` comes first, in green if `good`, then the `notes` and `sections`."""

    title: str
    verdict: str
    good: bool
    sections: list[Section] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, title: str, verdict: Verdict, sections: list[Section], notes: list[str] | None = None
    ) -> "Page":
        """Build a page. `notes` default to the verdict's reasons; those in its text are dropped."""
        notes = verdict.reasons if notes is None else notes
        further = [note for note in notes if note not in verdict.text]
        return cls(title, verdict.text, verdict.passed, sections, further)

    def __repr__(self) -> str:
        return f"<Report: {self.title}, {'passed' if self.good else 'failed'}>"

    def _repr_html_(self) -> str:
        return _as_iframe(self.html(), height=700)

    def html(self) -> str:
        return _render_template("page.html", page=self)

    def save(self, path: str | os.PathLike[str]) -> None:
        is_html = Path(path).suffix.lower() in (".html", ".htm")
        require(is_html, f"A report is saved as a web page, so {path} must end in .html.")
        write_text(Path(path), self.html())

    def write(self, folder: Path) -> None:
        """Write `report.html`, and print its summary."""
        self.save(folder / REPORT)
        self.print_summary(folder)

    def print_summary(self, folder: Path) -> None:
        """Print the verdict, the main sections and the path of the page in `folder`."""
        lines = [*map(wording.get(), [self.verdict, *(f"Note: {note}" for note in self.notes)]), ""]
        for section in self.sections:
            if section.printed and not section.table:
                lines += [section.text or f"{section.title}:"]
                lines += [*(f"- {point}" for point in section.points), ""]
        with_tables = [section for section in self.sections if section.table]
        for section in [each for each in with_tables if each.printed] or with_tables[:1]:
            lines += [_table_as_text(section.table), ""]
            if section.printed and section.text:
                lines += [textwrap.fill(wording.get()(section.text), TERMINAL_WIDTH), ""]
        print(*lines, f"Report: {folder / REPORT}", sep="\n")


def _render_template(template: str, **values: Any) -> str:
    """Render one of this folder's templates, with all text escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(shown=shown, base64=lambda png: base64.b64encode(png).decode())
    return environment.get_template(template).render(**values)


def _as_iframe(page: str, *, height: int) -> str:
    """Wrap a page in an iframe, to keep a notebook's styles and scripts apart from its own."""
    style = f"width: 100%; height: {height}px; border: 0; background: #fff"
    return f'<iframe srcdoc="{html.escape(page)}" style="{style}"></iframe>'


@dataclass(frozen=True, repr=False, kw_only=True)
class Animation:
    """PNG `frames`, which a page or a notebook shows with a slider."""

    frames: list[bytes]

    @property
    def gif(self) -> bytes:
        first, *later = (Image.open(io.BytesIO(frame)) for frame in self.frames)
        file = io.BytesIO()
        first.save(
            file, "GIF", save_all=True, append_images=later, duration=FRAME_MILLISECONDS, loop=0
        )
        return file.getvalue()

    def __repr__(self) -> str:
        return f"<Animation of {len(self.frames)} frames>"

    def _repr_html_(self) -> str:
        return _as_iframe(_render_template("animation.html", animation=self), height=500)

    def save(self, path: str | os.PathLike[str]) -> None:
        require(Path(path).suffix.lower() == ".gif", f"{path} must end in .gif.")
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(self.gif)


def shown(cell: Any) -> str:
    """Format a value for a table's cell.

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


def _table_as_text(table: Rows) -> str:
    cells = [[shown(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for first, *others in cells:
        aligned = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        lines.append("  ".join([first.ljust(widths[0]), *aligned]))
    return "\n".join(lines)
