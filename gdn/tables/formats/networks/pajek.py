"""Pajek's .net files. NetworkX cannot read their adjacency lists or unlabelled vertices."""

import re

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.networks.network import SourceNetwork

MAX_NODES = 10_000_000
SIGNATURE = re.compile(rb"(\s*%[^\n]*\n)*\s*\*(vertices|network)", re.IGNORECASE)
_TEMPORAL_EDGE = re.compile(rb"(?m)^\s*\d+\s+\d+.*\[[\d,*-]+\]\s*$")
_WORD = re.compile(r'"[^"]*"|\S+')
_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read(name: str, data: bytes) -> SourceNetwork:
    """Arcs are directed, and edges are not. A relation's name or number is an edge's type."""
    require(
        not _TEMPORAL_EDGE.search(data) and data.lower().count(b"*network") < 2,
        f"{name} holds several networks, or one that changes. Give a folder with a file for each "
        "step.",
    )
    labels: dict[int, str] = {}
    edges: list[tuple[int, int, str]] = []
    relations: dict[str, str] = {}
    section, relation, nodes, first_mode, matrix_row = "", "", 0, 0, 0
    for number, line in enumerate(data.decode().splitlines(), start=1):
        words = _WORD.findall(line)
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                section, matrix_row = words[0].lower(), 0
                relation = words[-1].strip('"') if words[-1].startswith('"') else ""
                if numbered := re.search(r"\s:\s*(\d+)", line):
                    relation = relations.setdefault(numbered[1], relation or numbered[1])
                if section == "*vertices" and nodes:
                    section = ""  # A project file's partitions have such a line too.
                if section == "*vertices":
                    second = "".join(words[2:3])
                    nodes, first_mode = int(words[1]), int(second) if second.isdecimal() else 0
            elif section == "*vertices" and len(words) > 1:
                labels[int(words[0])] = words[1].strip('"')
            elif section in _SECTIONS[1:]:
                matrix_row += 1
                kind = relation
                if words[0].endswith(":"):  # A line may name its own relation.
                    kind = words.pop(0)[:-1]
                    kind = relations.get(kind, kind)
                pairs = _pairs(section, words, matrix_row=matrix_row, first_mode=first_mode)
                if not all(1 <= end <= nodes for pair in pairs for end in pair):
                    raise ValueError
                edges += [(source - 1, target - 1, kind) for source, target in pairs]
        except (ValueError, IndexError):
            raise InputError(
                f"{name}, line {number}: '{line[:40]}' is no Pajek line for {nodes} vertices."
            ) from None
    require(nodes <= MAX_NODES, f"{name} has {nodes:,} vertices; the limit is {MAX_NODES:,}.")
    frame = pd.DataFrame(edges, columns=["source", "target", "type"])
    numbers = range(1, nodes + 1)
    return SourceNetwork(
        edges=frame if frame["type"].nunique() > 1 else frame.drop(columns="type"),
        nodes=nodes,
        labellings=[[labels.get(each, each) for each in numbers], numbers],
        is_numbered=all(label.lstrip("vV") == str(each) for each, label in labels.items()),
    )


def _pairs(
    section: str, words: list[str], *, matrix_row: int, first_mode: int
) -> list[tuple[int, int]]:
    if section == "*matrix":  # With two modes, the columns are the vertices of the second.
        entries = enumerate(words, start=first_mode + 1)
        return [(matrix_row, column) for column, entry in entries if float(entry)]
    source, *targets = (
        abs(int(word)) for word in (words if section.endswith("list") else words[:2])
    )
    if not targets and not section.endswith("list"):
        raise ValueError
    has_zero_weight = not section.endswith("list") and words[2:3] in (["0"], ["0.0"])
    pairs = [] if has_zero_weight else [(source, target) for target in targets]
    reverse = [(target, source) for source, target in pairs]
    return pairs + reverse if section.startswith("*edges") else pairs
