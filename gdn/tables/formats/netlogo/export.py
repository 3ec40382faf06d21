"""Turning the rows of a BehaviorSpace export into tables of agents, links and patches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import pandas as pd

from abms.errors import InputError, require
from gdn.tables.formats.netlogo.lists import AGENT, plain_value, split_list, split_values
from gdn.tables.formats.netlogo.reporters import Reporter, parse_reporter
from gdn.tables.formats.netlogo.world import bounds_in_preamble, set_world
from gdn.tables.table import Table, table_with_header

EXAMPLE_REPORTER = "[(list who xcor ycor my-variable)] of turtles"
RUN = "[run number]"
STEP = "[step]"
_PREAMBLE_ROWS = 12
_HOW_TO_EXPORT = (
    f"In BehaviorSpace, measure the reporter {EXAMPLE_REPORTER} at every step, with 'Table output'."
)
# The variables that identify each kind of agent.
_TURTLE_KEY = ("who",)
_PATCH_KEY = ("pxcor", "pycor")
_LINK_KEY = ("end1", "end2")


class _Row(NamedTuple):
    number: int
    where: str  # The file and row, for error messages.
    entries: list[str]


Record = tuple[int, dict[str, str]]
"""One row of the resulting table, with the number of the file's row that it came from."""


def is_export(rows: list[list[str]]) -> bool:
    """Whether NetLogo wrote these rows. A GDN forecast with NetLogo's column names is excluded."""
    marks = (RUN, "BehaviorSpace", "export-world data", "export-plot data", "export-plots data")
    is_gdn_output = rows[:1] and rows[0][:1] == [RUN] and {"who", "agent"} & set(rows[0])
    return not is_gdn_output and any(entry.startswith(marks) for entry in _first_entries(rows))


def read(name: str, rows: list[list[str]]) -> Table:
    """Return a row per run, step and agent. With turtles, links become edges and patches cells."""
    header, data = _header_and_data(name, rows)
    reporters = list(filter(None, starmap(parse_reporter, enumerate(header))))
    set_reporters = [each for each in reporters if not each.is_single_agent]
    turtles, patches, links = (
        [each for each in set_reporters if each.indices_of(*identity)]
        for identity in (_TURTLE_KEY, _PATCH_KEY, _LINK_KEY)
    )
    patches = [each for each in patches if each not in turtles]
    sorted_lists = [each for each in set_reporters if each.is_sorted and each.is_bare]
    turtles += [each for each in sorted_lists if each not in turtles]
    histories = [each for each in set_reporters if _lists_histories(each, data)][:1]
    # A reporter of one fixed agent, such as `turtle 0`, is treated as a model-level column.
    agent_indices = {each.index for each in reporters if not _is_model_level(each)}
    model_columns = {
        title: index for index, title in enumerate(header) if title and index not in agent_indices
    }
    keys = {title: model_columns[title] for title in (RUN, STEP)}

    if histories:
        used = histories
        settings = {title: index for title, index in model_columns.items() if index <= keys[STEP]}
        table = _build_table(name, _history_records(data, histories[0], settings))
        table.notices.append(f"Each list in '{histories[0].title}' is taken to end at its step.")
    elif turtles or patches:
        used = [*turtles, *patches, *links] if turtles else patches
        identity = _TURTLE_KEY if turtles else _PATCH_KEY
        table = _build_table(
            name, _agent_records(data, turtles or patches, identity, model_columns)
        )
        if not turtles:
            table.frame["agent"] = table.frame["pxcor"] + " " + table.frame["pycor"]
            table.agent_columns = table.columns_except(model_columns)
        elif patches:
            table.cells = _build_table(name, _agent_records(data, patches, _PATCH_KEY, keys)).frame
        if turtles and links:
            table.edges = _build_table(name, _link_records(data, links, keys)).frame
    else:
        used = []
        table = _build_table(name, ((row.number, _select(row, model_columns)) for row in data))
        table.no_agents_message = _no_agents_message(name, set_reporters)
    for reporter in reporters:
        if reporter.index in agent_indices and reporter not in used:
            table.notices.append(f"'{reporter.title}' does not say whose values it has; left out.")
    _drop_agent_references(table)
    set_world(table, bounds_in_preamble(rows[:_PREAMBLE_ROWS]))
    return table


def _first_entries(rows: list[list[str]]) -> list[str]:
    """Return the first entry of each row that could be the header or above it."""
    return [row[0].strip() if row else "" for row in rows[:_PREAMBLE_ROWS]]


def _header_and_data(name: str, rows: list[list[str]]) -> tuple[list[str], list[_Row]]:
    first_entries = _first_entries(rows)
    require(
        not any(entry.startswith("export-world") for entry in first_entries),
        f"{name} is NetLogo's export-world: a snapshot of one tick, with no change to learn "
        f"from. {_HOW_TO_EXPORT}",
    )
    header_index = first_entries.index(RUN) if RUN in first_entries else None
    if header_index is None or STEP not in rows[header_index]:
        raise InputError(f"{name} is not a BehaviorSpace table. {_HOW_TO_EXPORT}")
    header = rows[header_index]
    data = [
        _Row(number, f"{name}, row {number}", entries)
        for number, entries in enumerate(rows[header_index + 1 :], header_index + 2)
        if any(entries)
    ]
    require(data, f"{name} has no rows of data.")
    for row in data:
        require(len(row.entries) >= len(header), f"{row.where} has too few cells. Is it cut short?")
    return header, data


def _is_model_level(reporter: Reporter) -> bool:
    return reporter.is_single_agent and reporter.breed in ("turtle", "patch", "one-of")


def _no_agents_message(name: str, reporters: Sequence[Reporter]) -> str:
    if not reporters:
        return f"{name} has no column with a value per agent. {_HOW_TO_EXPORT}"
    return (
        f"{name}: '{reporters[0].title}' lists agents in random order, so nothing identifies "
        f"them. Put who in the same list, as in the reporter {EXAMPLE_REPORTER}"
    )


def _build_table(name: str, records: Iterator[Record]) -> Table:
    numbered = list(records)
    require(numbered, f"{name}: its lists of agents are all empty.")
    numbers = [number for number, _ in numbered]
    frame = pd.DataFrame([record for _, record in numbered], index=numbers, dtype="str")
    return table_with_header(name, frame, header=list(frame.columns))


def _select(row: _Row, columns: dict[str, int]) -> dict[str, str]:
    return {title: row.entries[index] for title, index in columns.items()}


def _agent_values(row: _Row, reporter: Reporter) -> Iterator[list[str]]:
    """Yield the values of each agent in this row's entry for the reporter."""
    for entry in split_list(row.entries[reporter.index], row.where):
        if reporter.is_bare:
            yield [plain_value(entry)]
        elif values := split_values(entry, count=len(reporter.variables), where=row.where):
            yield values
        else:
            raise InputError(
                f"{row.where}: {entry[:60]} does not match '{reporter.title}'. NetLogo writes text "
                "without quotes, so spaces in it make the list ambiguous. Use "
                "labels without spaces, and put each expression in the list in parentheses."
            )


def _agent_records(
    data: Sequence[_Row],
    reporters: Sequence[Reporter],
    identity: Sequence[str],
    model_columns: dict[str, int],
) -> Iterator[Record]:
    """Yield a record per agent and row: the model-level values and the agent's variables.

    An agent that appears twice in a column gives two records, so the duplicate is reported later.
    """
    several_breeds = len({reporter.breed for reporter in reporters}) > 1
    spelling = {name: name for name in (*identity, "breed")}  # NetLogo ignores case.
    variables = {
        each.index: [spelling.setdefault(name.lower(), name) for name in each.variables]
        for each in reporters
    }
    id_indices = {each.index: each.indices_of(*identity) for each in reporters}
    for row in data:
        model_values = _select(row, model_columns)
        records: dict[tuple[object, ...], dict[str, str]] = {}
        for reporter in reporters:
            agents, breed = list(_agent_values(row, reporter)), reporter.breed
            if id_indices[reporter.index]:
                ids = [tuple(each[i] for i in id_indices[reporter.index]) for each in agents]
            else:
                ids = _ids_in_order(row, reporter, reporters, count=len(agents))
            times_listed: Counter[tuple[str, ...]] = Counter()
            for agent, values in zip(ids, agents, strict=True):
                times_listed[agent] += 1
                record = records.setdefault((agent, times_listed[agent]), dict(model_values))
                record.update(zip(identity, agent, strict=True))
                record.update(zip(variables[reporter.index], values, strict=True))
                if several_breeds and breed != "turtles":
                    record.setdefault("breed", breed)
        yield from ((row.number, record) for record in records.values())


def _ids_in_order(
    row: _Row, reporter: Reporter, reporters: Sequence[Reporter], *, count: int
) -> list[tuple[str, ...]]:
    """Return the ids for a list sorted by `who`, taken from another column of the same agents."""
    for other in reporters:
        if other.agents == reporter.agents and (place := other.indices_of("who")):
            ids = sorted((values[place[0]] for values in _agent_values(row, other)), key=float)
            require(len(ids) == count, f"{row.where}: '{reporter.title}' has text with spaces.")
            return [(who,) for who in ids]
    raise InputError(
        f"{row.where}: nothing identifies the agents of '{reporter.title}'. Put who in the same "
        f"list, as in the reporter {EXAMPLE_REPORTER}"
    )


def _link_records(
    data: Sequence[_Row], reporters: Sequence[Reporter], model_columns: dict[str, int]
) -> Iterator[Record]:
    """Yield a record per link, and one without ends per step so that empty steps are recorded."""
    for row in data:
        keys = _select(row, model_columns)
        yield row.number, keys | {"source": "", "target": ""}
        for reporter in reporters:
            kind = {"type": reporter.breed} if len(reporters) > 1 else {}
            first, second = reporter.indices_of(*_LINK_KEY)
            breed = reporter.indices_of("breed")
            for values in _agent_values(row, reporter):
                kind = {"type": values[breed[0]]} if breed else kind
                ends = {"source": _who_number(values[first]), "target": _who_number(values[second])}
                yield row.number, keys | ends | kind


def _who_number(turtle: str) -> str:
    match = AGENT.fullmatch(turtle)
    return match["numbers"].strip() if match else turtle


def _lists_histories(reporter: Reporter, data: Sequence[_Row]) -> bool:
    """Whether each run has only its last row, in which each agent has a list of past values."""
    if len({row.entries[0] for row in data}) < len(data):
        return False
    first_entry = next(_agent_values(data[0], reporter), [])
    longest = max((len(split_list(each, "")) for each in first_entry if each[:1] == "["), default=0)
    return longest > 1 and reporter.breed != "links"


def _history_records(
    data: Sequence[_Row], reporter: Reporter, model_columns: dict[str, int]
) -> Iterator[Record]:
    """Yield a record per agent and past step. Of its final values only `who` and `breed` apply."""
    for row in data:
        last_step = row.entries[model_columns[STEP]]
        require(last_step.isdecimal(), f"{row.where}: '{last_step}' is no step.")
        for number, values in enumerate(_agent_values(row, reporter)):
            named = dict(zip(reporter.variables, values, strict=True))
            histories = {
                name: split_list(each, row.where) for name, each in named.items() if each[:1] == "["
            }
            constant = {
                key.lower(): each for key, each in named.items() if key.lower() in ("who", "breed")
            }
            for ago in range(max(map(len, histories.values()), default=0), 0, -1):
                past_values = {
                    k: plain_value(v[-ago]) for k, v in histories.items() if ago <= len(v)
                }
                keys = {STEP: str(int(last_step) - ago + 1), "who": str(number)}
                yield row.number, _select(row, model_columns) | keys | constant | past_values


def _drop_agent_references(table: Table) -> None:
    """Drop variables that hold another agent, such as a partner: they are not state to learn."""
    for column in table.frame.columns:
        values = table.frame[column].dropna().drop_duplicates()
        others = values[~values.isin(["nobody", "0"])]  # A variable is 0 until it is set.
        if len(others) and all(AGENT.fullmatch(entry) for entry in others):
            table.frame = table.frame.drop(columns=column)
            table.notices.append(f"'{column}' holds agents and is left out; links become edges.")
