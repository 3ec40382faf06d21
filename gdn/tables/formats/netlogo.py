"""NetLogo's BehaviorSpace tables, in which one cell holds a list of all agents.

Below a preamble, such a table has one row per run and step:

    "[run number]","pace","[step]","[(list who xcor)] of turtles"
    "1","0.5","0","[[1 -4] [0 2]]"
"""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.table import Table, table_with_header

EXAMPLE_REPORTER = "[(list who xcor ycor my-variable)] of turtles"
_PREAMBLE_ROWS = 12
# A quoted string, a bracket, or a bare word.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]()]|[^\s\[\]()"]+')
# [xcor] of turtles
_OF_REPORTER = re.compile(r"\[\s*(?P<values>.+?)\s*\]\s*of\s+(?P<agents>.+)", re.DOTALL)
# map [t -> [xcor] of t] sort turtles
_SORTED_REPORTER = re.compile(
    r"map\s*\[\s*\S+\s*->\s*(?P<block>\[.+\])\s*of\s+\S+\s*\]"
    r"\s*sort(?:-on\s*\[who\])?\s+(?P<agents>.+)"
)
_SINGLE_AGENT = re.compile(r"(turtle|patch|one-of) ")
# (list who xcor)
_LIST_CALL = re.compile(r"\(?\s*list\s+(?P<items>.+?)\s*\)?", re.DOTALL)


@dataclass(frozen=True)
class _AgentColumn:
    """A column whose cells list, for each agent of a breed, the values of `variables`."""

    index: int
    reporter: str
    variables: list[str]

    @property
    def breed(self) -> str:
        return self.reporter.rsplit(" ", 1)[-1]


def is_export(rows: list[list[str]]) -> bool:
    """Whether BehaviorSpace wrote these rows of cells."""
    return any(cell.startswith(("[run number]", "BehaviorSpace")) for cell in _first_cells(rows))


def read(name: str, rows: list[list[str]]) -> Table:
    """One row per run, step and agent, each under the number of the file's row that listed it."""
    first_cells = _first_cells(rows)
    header_index = first_cells.index("[run number]") if "[run number]" in first_cells else None
    if header_index is None or "[step]" not in rows[header_index]:
        raise InputError(f"{name} is not a BehaviorSpace table. Export with 'Table output'.")
    header = rows[header_index]
    world = _world_bounds(rows)
    agent_columns = _agent_columns(name, header)
    agent_indices = {column.index for column in agent_columns}
    model_indices = [
        index for index, title in enumerate(header) if title and index not in agent_indices
    ]

    records: list[dict[str, str]] = []
    row_numbers: list[int] = []
    for number, row in enumerate(rows[header_index + 1 :], header_index + 2):
        if not any(row):
            continue
        where = f"{name}, row {number}"
        require(len(row) >= len(header), f"{where} has too few cells. Is it cut short?")
        model_cells = {header[index]: row[index] for index in model_indices}
        agents = _agents_in_row(row, agent_columns, model_cells=model_cells, where=where)
        records += agents
        row_numbers += [number] * len(agents)

    frame = pd.DataFrame(records, index=row_numbers, dtype="str")
    table = table_with_header(name, frame, header=list(frame.columns))
    table.world = world
    return table


def _first_cells(rows: list[list[str]]) -> list[str]:
    """The first cell of each row that could be the header or above it."""
    return [row[0].strip() if row else "" for row in rows[:_PREAMBLE_ROWS]]


def _world_bounds(rows: list[list[str]]) -> list[int] | None:
    """min-pxcor, max-pxcor, min-pycor and max-pycor, from the row below those words."""
    first_cells = _first_cells(rows)
    if "min-pxcor" not in first_cells:
        return None
    bounds = rows[first_cells.index("min-pxcor") + 1][:4]
    if not all(re.fullmatch(r"-?\d+", bound) for bound in bounds):
        return None
    return [int(bound) for bound in bounds]


def _agent_columns(name: str, header: list[str]) -> list[_AgentColumn]:
    """The columns that list agents. There must be one, and each must include `who`."""
    columns = []
    for index, reporter in enumerate(header):
        if variables := _reported_variables(reporter):
            columns.append(_AgentColumn(index=index, reporter=reporter, variables=variables))
    require(
        columns,
        f"{name} has no column with a value per agent. In BehaviorSpace, measure the reporter "
        f"{EXAMPLE_REPORTER} at every step.",
    )
    for column in columns:
        require(
            "who" in column.variables,
            f"{name}: '{column.reporter}' lists agents in random order, so nothing identifies "
            f"them. Put who in the same list, as in the reporter {EXAMPLE_REPORTER}",
        )
    return columns


def _agents_in_row(
    row: list[str], columns: list[_AgentColumn], *, model_cells: dict[str, str], where: str
) -> list[dict[str, str]]:
    """A record for each agent: `model_cells`, and its variables from all columns, joined by `who`.

    An id that one column lists twice gives two records, so that the duplicate is reported later.
    """
    several_breeds = len({column.breed for column in columns}) > 1
    records: dict[tuple[str, int], dict[str, str]] = {}
    for column in columns:
        times_listed: Counter[str] = Counter()
        for entry in _list_items(row[column.index], where):
            values = _list_items(entry, where)
            if len(values) != len(column.variables):
                raise InputError(f"{where}: {entry[:60]} does not match '{column.reporter}'.")
            who = values[column.variables.index("who")]
            times_listed[who] += 1
            record = records.setdefault((who, times_listed[who]), dict(model_cells))
            for variable, value in zip(column.variables, values, strict=True):
                record[variable] = value.strip('"')
            if several_breeds and column.breed != "turtles":
                record.setdefault("breed", column.breed)
    return list(records.values())


def _reported_variables(reporter: str) -> list[str]:
    """The variables that a reporter gives for each agent of a set; none for any other reporter.

    >>> _reported_variables("[(list who xcor)] of turtles")
    ['who', 'xcor']
    >>> _reported_variables("[xcor] of turtle 0")
    []
    """
    if in_order := _SORTED_REPORTER.fullmatch(reporter.strip()):
        reporter = f"{in_order['block']} of {in_order['agents']}"
    match = _OF_REPORTER.fullmatch(reporter.strip())
    if not match or _SINGLE_AGENT.match(match["agents"]):
        return []
    if list_call := _LIST_CALL.fullmatch(match["values"]):
        return _list_items(f"[{list_call['items']}]", where=reporter)
    return [match["values"]]


def _list_items(text: str, where: str) -> list[str]:
    """The top-level items of a bracketed list. `where` opens the message if it is malformed.

    >>> _list_items('[1 "a b" [2 3] (turtle 4)]', where="")
    ['1', '"a b"', '[2 3]', '(turtle 4)']
    """
    list_start = len(text) - len(text.lstrip())
    items = []
    depth = 0
    item_start = 0
    for token in _TOKEN.finditer(text):
        if depth == 1:
            item_start = token.start()
        if token[0] in ("[", "("):
            depth += 1
        elif token[0] in ("]", ")"):
            depth -= 1
        if depth == 1 and token.start() > list_start:
            items.append(text[item_start : token.end()])
    if depth != 0 or not text.startswith("[", list_start):
        raise InputError(f"{where}: '{text[:40]}' is not a whole list.")
    return items
