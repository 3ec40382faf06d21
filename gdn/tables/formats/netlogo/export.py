"""From a BehaviorSpace table's rows to tables of agents, links and patches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.netlogo.lists import AGENT, items_of, plain, values_of
from gdn.tables.formats.netlogo.reporters import Reporter, reporter_of
from gdn.tables.formats.netlogo.world import bounds_in_preamble, set_world
from gdn.tables.table import Table, table_with_header

EXAMPLE_REPORTER = "[(list who xcor ycor my-variable)] of turtles"
RUN, STEP = "[run number]", "[step]"
_PREAMBLE_ROWS = 12
_HOW_TO_EXPORT = (
    f"In BehaviorSpace, measure the reporter {EXAMPLE_REPORTER} at every step, with 'Table output'."
)
_TURTLE, _PATCH, _LINK = ("who",), ("pxcor", "pycor"), ("end1", "end2")
"""The variables that identify each kind of agent."""


class _Row(NamedTuple):
    number: int
    where: str
    cells: list[str]


Record = tuple[int, dict[str, str]]
"""A row of a table to be, with the number of the file's row that listed it."""


def is_export(rows: list[list[str]]) -> bool:
    """Whether NetLogo wrote these rows of cells."""
    marks = (RUN, "BehaviorSpace", "export-world data", "export-plot data", "export-plots data")
    is_long = rows[:1] and rows[0][:1] == [RUN] and {"who", "agent"} & set(rows[0])  # A forecast.
    return not is_long and any(cell.startswith(marks) for cell in _first_cells(rows))


def read(name: str, rows: list[list[str]]) -> Table:
    """One row per run, step and agent. Beside turtles, links become edges and patches cells."""
    header, data = _header_and_data(name, rows)
    reporters = [each for index, title in enumerate(header) if (each := reporter_of(index, title))]
    of_sets = [each for each in reporters if not each.is_of_one_agent]
    turtles, patches, links = (
        [each for each in of_sets if each.places_of(*identity)]
        for identity in (_TURTLE, _PATCH, _LINK)
    )
    patches = [each for each in patches if each not in turtles]
    turtles += [each for each in of_sets if each.is_sorted and each.is_bare and each not in turtles]
    histories = [each for each in of_sets if _lists_histories(each, data)][:1]
    # Of one agent, a value describes the model at best.
    is_listed = {each.index for each in reporters if not _is_model_level(each)}
    of_model = {
        title: index for index, title in enumerate(header) if title and index not in is_listed
    }
    keys = {title: of_model[title] for title in (RUN, STEP)}

    if histories:
        used = histories
        settings = {title: index for title, index in of_model.items() if index <= keys[STEP]}
        table = _table_of(name, _histories(data, histories[0], of_model=settings))
        table.notices.append(f"Each list in '{histories[0].title}' is taken to end at its step.")
    elif turtles or patches:
        used = [*turtles, *patches, *links] if turtles else patches
        identity = _TURTLE if turtles else _PATCH
        table = _table_of(name, _agents(data, turtles or patches, identity, of_model=of_model))
        if not turtles:
            table.frame["agent"] = table.frame["pxcor"] + " " + table.frame["pycor"]
            table.of_agents = table.columns_except(of_model)
        elif patches:
            table.cells = _table_of(name, _agents(data, patches, _PATCH, of_model=keys)).frame
        if turtles and links:
            table.edges = _table_of(name, _links(data, links, of_model=keys)).frame
    else:
        used = []
        table = _table_of(name, ((row.number, _cells(row, of_model)) for row in data))
        table.why_no_agents = _why_no_agents(name, of_sets)
    for reporter in reporters:
        if reporter.index in is_listed and reporter not in used:
            table.notices.append(f"'{reporter.title}' does not say whose values it has; left out.")
    _drop_references(table)
    set_world(table, bounds_in_preamble(rows[:_PREAMBLE_ROWS]))
    return table


def _first_cells(rows: list[list[str]]) -> list[str]:
    """The first cell of each row that could be the header or above it."""
    return [row[0].strip() if row else "" for row in rows[:_PREAMBLE_ROWS]]


def _header_and_data(name: str, rows: list[list[str]]) -> tuple[list[str], list[_Row]]:
    first_cells = _first_cells(rows)
    require(
        not any(cell.startswith("export-world") for cell in first_cells),
        f"{name} is NetLogo's export-world: a snapshot of one tick, with no change to learn "
        f"from. {_HOW_TO_EXPORT}",
    )
    header_index = first_cells.index(RUN) if RUN in first_cells else None
    if header_index is None or STEP not in rows[header_index]:
        raise InputError(f"{name} is not a BehaviorSpace table. {_HOW_TO_EXPORT}")
    header = rows[header_index]
    data = [
        _Row(number, f"{name}, row {number}", cells)
        for number, cells in enumerate(rows[header_index + 1 :], header_index + 2)
        if any(cells)
    ]
    require(data, f"{name} has no rows of data.")
    for row in data:
        require(len(row.cells) >= len(header), f"{row.where} has too few cells. Is it cut short?")
    return header, data


def _is_model_level(reporter: Reporter) -> bool:
    return reporter.is_of_one_agent and reporter.breed in ("turtle", "patch", "one-of")


def _why_no_agents(name: str, reporters: Sequence[Reporter]) -> str:
    if not reporters:
        return f"{name} has no column with a value per agent. {_HOW_TO_EXPORT}"
    return (
        f"{name}: '{reporters[0].title}' lists agents in random order, so nothing identifies "
        f"them. Put who in the same list, as in the reporter {EXAMPLE_REPORTER}"
    )


def _table_of(name: str, records: Iterator[Record]) -> Table:
    numbered = list(records)
    require(numbered, f"{name}: its lists of agents are all empty.")
    numbers = [number for number, _ in numbered]
    frame = pd.DataFrame([cells for _, cells in numbered], index=numbers, dtype="str")
    return table_with_header(name, frame, header=list(frame.columns))


def _cells(row: _Row, columns: dict[str, int]) -> dict[str, str]:
    return {title: row.cells[index] for title, index in columns.items()}


def _entries(row: _Row, reporter: Reporter) -> Iterator[list[str]]:
    """Each agent's values."""
    for entry in items_of(row.cells[reporter.index], row.where):
        if reporter.is_bare:
            yield [plain(entry)]
        elif values := values_of(entry, count=len(reporter.variables), where=row.where):
            yield values
        else:
            raise InputError(
                f"{row.where}: {entry[:60]} does not match '{reporter.title}'. NetLogo writes text "
                "without quotes, so spaces in it, or an empty text, make the list ambiguous. Use "
                "labels without spaces, and put each expression in the list in parentheses."
            )


def _agents(
    data: Sequence[_Row],
    reporters: Sequence[Reporter],
    identity: Sequence[str],
    *,
    of_model: dict[str, int],
) -> Iterator[Record]:
    """For each agent, the model's cells and its own variables from all columns.

    An agent that one column lists twice gives two records, so that the duplicate is reported later.
    """
    several_breeds = len({reporter.breed for reporter in reporters}) > 1
    spelling = {name: name for name in (*identity, "breed")}  # NetLogo ignores case.
    variables = {
        each.index: [spelling.setdefault(name.lower(), name) for name in each.variables]
        for each in reporters
    }
    places = {each.index: each.places_of(*identity) for each in reporters}
    for row in data:
        model_cells = _cells(row, of_model)
        records: dict[tuple[object, ...], dict[str, str]] = {}
        for reporter in reporters:
            entries, breed = list(_entries(row, reporter)), reporter.breed
            if places[reporter.index]:
                ids = [tuple(each[place] for place in places[reporter.index]) for each in entries]
            else:
                ids = _ids_in_order(row, reporter, reporters, count=len(entries))
            times_listed: Counter[tuple[str, ...]] = Counter()
            for agent, values in zip(ids, entries, strict=True):
                times_listed[agent] += 1
                record = records.setdefault((agent, times_listed[agent]), dict(model_cells))
                record.update(zip(identity, agent, strict=True))
                record.update(zip(variables[reporter.index], values, strict=True))
                if several_breeds and breed != "turtles":
                    record.setdefault("breed", breed)
        yield from ((row.number, record) for record in records.values())


def _ids_in_order(
    row: _Row, reporter: Reporter, reporters: Sequence[Reporter], *, count: int
) -> list[tuple[str, ...]]:
    """The ids of a sorted list that has none, from another column of the same agents."""
    for other in reporters:
        if other.agents == reporter.agents and (place := other.places_of("who")):
            ids = sorted((values[place[0]] for values in _entries(row, other)), key=float)
            require(len(ids) == count, f"{row.where}: '{reporter.title}' has text with spaces.")
            return [(who,) for who in ids]
    raise InputError(
        f"{row.where}: nothing identifies the agents of '{reporter.title}'. Put who in the same "
        f"list, as in the reporter {EXAMPLE_REPORTER}"
    )


def _links(
    data: Sequence[_Row], reporters: Sequence[Reporter], *, of_model: dict[str, int]
) -> Iterator[Record]:
    """A step with no links gets a row with no ends."""
    for row in data:
        keys = _cells(row, of_model)
        yield row.number, keys | {"source": "", "target": ""}
        for reporter in reporters:
            kind = {"type": reporter.breed} if len(reporters) > 1 else {}
            first, second = reporter.places_of(*_LINK)
            breed = reporter.places_of("breed")
            for values in _entries(row, reporter):
                kind = {"type": values[breed[0]]} if breed else kind
                ends = {"source": _who(values[first]), "target": _who(values[second])}
                yield row.number, keys | ends | kind


def _who(turtle: str) -> str:
    match = AGENT.fullmatch(turtle)
    return match["numbers"].strip() if match else turtle


def _lists_histories(reporter: Reporter, data: Sequence[_Row]) -> bool:
    """Whether each run has only its last row, in which each agent has a list of its past."""
    if len({row.cells[0] for row in data}) < len(data):
        return False
    first_entry = next(_entries(data[0], reporter), [])
    longest = max((len(items_of(each, "")) for each in first_entry if each[:1] == "["), default=0)
    return longest > 1 and reporter.breed != "links"


def _histories(
    data: Sequence[_Row], reporter: Reporter, *, of_model: dict[str, int]
) -> Iterator[Record]:
    """An agent's other values are those of the last step, so only its breed is kept."""
    for row in data:
        last_step = row.cells[of_model[STEP]]
        require(last_step.isdecimal(), f"{row.where}: '{last_step}' is no step.")
        for number, values in enumerate(_entries(row, reporter)):
            named = dict(zip(reporter.variables, values, strict=True))
            pasts = {
                name: items_of(each, row.where) for name, each in named.items() if each[:1] == "["
            }
            constant = {
                key.lower(): each for key, each in named.items() if key.lower() in ("who", "breed")
            }
            for ago in range(max(map(len, pasts.values()), default=0), 0, -1):
                then = {name: plain(past[-ago]) for name, past in pasts.items() if ago <= len(past)}
                keys = {STEP: str(int(last_step) - ago + 1), "who": str(number)}
                yield row.number, _cells(row, of_model) | keys | constant | then


def _drop_references(table: Table) -> None:
    """A variable that holds another agent, such as a partner, is no state to learn."""
    for column in table.frame.columns:
        cells = table.frame[column].dropna().drop_duplicates()
        others = cells[~cells.isin(["nobody", "0"])]  # A variable is 0 until it is set.
        if len(others) and all(AGENT.fullmatch(cell) for cell in others):
            table.frame = table.frame.drop(columns=column)
            table.notices.append(f"'{column}' holds agents and is left out; links become edges.")
