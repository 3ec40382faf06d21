"""From recordings to all that a network needs to learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Graph, Schema
from abms.population import INNER
from abms.recording import NODE_LINKS, Op, Recordings, UnrecordableError
from gdn.mechanisms.events.columns import CALLED, IDLE, PARAMETER, Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.rules import Rules, Site
from gdn.mechanisms.events.study.actions import ActionFinder
from gdn.mechanisms.events.study.bins import bins_of
from gdn.mechanisms.events.study.candidates import Candidates
from gdn.mechanisms.events.study.cases import Replayer
from gdn.mechanisms.events.study.choices import Choices, choices_of, varies
from gdn.mechanisms.events.study.history import History, history_of
from gdn.mechanisms.events.study.relevance import Values, relevant_columns
from gdn.mechanisms.events.study.roles import events_of
from gdn.mechanisms.events.study.schedule import Schedule, schedule_of
from gdn.mechanisms.events.study.sites import Sites, sites_of
from gdn.mechanisms.events.study.turns import turn_of_rows, turns_of

MAX_SITES = 1000
LONGEST_TURN = 4
"""A turn is ended after so many times the events of the longest that was seen."""


@dataclass(frozen=True, kw_only=True)
class Lessons:
    """`rules` whose sites still have every input that could matter, and their `choices` by site.

    values: those of each column.
    events: how many were recorded.
    """

    columns: Columns
    values: Sequence[Values]
    geometry: Geometry
    rules: Rules
    choices: dict[int, Choices]
    events: int


def lessons_from(
    recordings: Recordings,
    schema: Schema,
    graph: Graph,
    parameters: Sequence[str],
    rng: np.random.Generator,
) -> Lessons:
    """The `parameters` differ between the runs."""
    on_nodes = INNER + NODE_LINKS in recordings.runs[0].start.hidden
    geometry = Geometry.of(schema, graph, on_nodes=on_nodes)
    history = history_of(recordings, schema, geometry)
    sites, columns, values, geometry = _sites(recordings, history, schema, geometry, parameters)
    candidates = Candidates(columns, values, geometry)
    inputs = [candidates.inputs(outline) for outline in sites.outlines]
    operands = [candidates.operands(outline) for outline in sites.outlines]
    readings = [list(dict.fromkeys(a + b)) for a, b in zip(inputs, operands, strict=True)]
    cases = Replayer(history, sites, readings, columns=columns, geometry=geometry).sample(rng)

    finder, found, matches = ActionFinder(columns, values, geometry, sites.kinds, rng), {}, {}
    for number in np.argsort([-len(each.events) for each in cases], kind="stable").tolist():
        outline = sites.outlines[number]
        actions, matches[number] = finder.actions(outline, cases[number], operands[number])
        site = Site(outline.family, outline.view, (), actions)
        varying = [each for each in inputs[number] if varies(each, cases[number])]
        found[number] = site if site.is_forced else replace(site, inputs=varying)
    rules = Rules(
        passes=sites.passes,
        sites=[found[number] for number in sorted(found)],
        bins=[
            bins_of(reading, [cases[n] for n, site in found.items() if reading in site.inputs], rng)
            for reading in dict.fromkeys(each for site in found.values() for each in site.inputs)
        ],
        max_events=LONGEST_TURN * int(np.bincount(sites.events["turn"]).max()),
    )
    run_of_step = history.steps["run"].to_numpy()
    choices = {
        number: choices_of(site, cases[number], matches[number], rules, run_of_step)
        for number, site in enumerate(rules.sites)
        if not site.is_forced
    }
    return Lessons(
        columns=columns,
        values=values,
        geometry=geometry,
        rules=rules,
        choices=choices,
        events=len(sites.events),
    )


def _sites(
    recordings: Recordings,
    history: History,
    schema: Schema,
    geometry: Geometry,
    parameters: Sequence[str],
) -> tuple[Sites, Columns, list[Values], Geometry]:
    ops = set(np.unique(history.log["op"]))
    if Op.BIRTH in ops and not schema.entering:
        raise UnrecordableError("agents enter, which needs entering=True in from_mesa")
    if Op.REMOVE in ops and not schema.leaving:
        raise UnrecordableError("agents leave, which needs leaving=True in from_mesa")
    if max(ops, default=Op.READ) <= Op.READ:
        raise UnrecordableError("nothing was seen to happen in its steps")
    schedule, seen = _schedule(recordings, history, schema)
    names = [*seen, CALLED, *(PARAMETER + name for name in parameters)]
    names += [IDLE] if any(each.is_by_call for each in schedule.passes) else []
    columns = Columns(schema=schema, names=names, classes=history.classes, written=())
    written = {*schedule.rows["column"][schedule.rows["op"] == Op.WRITE], *columns.of(IDLE)}
    written |= set(columns.axes if Op.MOVE in ops else ())
    written |= set(columns.by_owner[0] if Op.BIRTH in ops else ())
    columns = replace(columns, written=[names[each] for each in sorted(written)])
    values = [seen.get(name, Values(np.empty(0), np.empty(0))) for name in names]

    table, geometry = events_of(history, schedule, columns, geometry)
    sites = sites_of(table, history, schedule, columns)
    if len(sites.outlines) > MAX_SITES:
        raise UnrecordableError(f"its turns take over {MAX_SITES:,} different courses")
    sites.events["step"] = schedule.turns["step"].to_numpy()[sites.events["turn"]]
    return sites, columns, values, geometry


def _schedule(
    recordings: Recordings, history: History, schema: Schema
) -> tuple[Schedule, dict[str, Values]]:
    log, turns = history.log, turns_of(history)
    turn = turn_of_rows(turns, len(log))
    seen = relevant_columns(recordings, history, turn, schema)
    numbers = {name: number for number, name in enumerate(seen)}
    column = np.array([numbers.get(name, -1) for name in recordings.columns], np.int16)[
        log["column"]
    ]
    is_kept = (log["op"] != Op.CALL) & ((log["op"] != Op.WRITE) | (column >= 0))
    # To read a column that does not matter is still to see its unit.
    column = np.where(log["op"].isin([Op.READ, Op.WRITE]), column.clip(0), log["column"])
    rows = log[["op", "unit", "value"]].assign(turn=turn, column=column)[is_kept]
    schedule = schedule_of(history, turns, rows, called=len(seen))
    if not schedule.passes:
        raise UnrecordableError("nothing was seen to change in its steps")
    return schedule, seen
