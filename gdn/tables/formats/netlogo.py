"""NetLogo's BehaviorSpace tables, in which one cell holds a list of all agents."""

import re

import pandas as pd

from abms.errors import InputError, require

REPORTER = "[(list who xcor ycor my-variable)] of turtles"
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]()]|[^\s\[\]()"]+')
_OF = re.compile(r"\[\s*(.+?)\s*\]\s*of\s+(.+)", re.DOTALL)
_SORTED = re.compile(
    r"map\s*\[\s*\S+\s*->\s*(\[.+\])\s*of\s+\S+\s*\]\s*sort(?:-on\s*\[who\])?\s+(.+)"
)


def is_export(rows: list[list[str]]) -> bool:
    return any(
        row and row[0].strip().startswith(("[run number]", "BehaviorSpace")) for row in rows[:12]
    )


def read(name: str, rows: list[list[str]]) -> tuple[pd.DataFrame, list[int] | None]:
    """One row per run, step and agent, and the world's bounds."""
    firsts = [row[0].strip() if row else "" for row in rows[:12]]
    top = firsts.index("[run number]") if "[run number]" in firsts else None
    if top is None or "[step]" not in rows[top]:
        raise InputError(f"{name} is not a BehaviorSpace table. Export with 'Table output'.")
    header, world = rows[top], None
    if "min-pxcor" in firsts:
        bounds = rows[firsts.index("min-pxcor") + 1][:4]
        world = [int(b) for b in bounds] if all(re.fullmatch(r"-?\d+", b) for b in bounds) else None
    lists = {i: names for i, column in enumerate(header) if (names := _reported(column))}
    require(
        lists,
        f"{name} has no column with a value per agent. In BehaviorSpace, measure the reporter "
        f"{REPORTER} at every step.",
    )
    for i, names in lists.items():
        require(
            "who" in names,
            f"{name}: '{header[i]}' lists agents in random order, so nothing identifies them. "
            f"Put who in the same list, as in the reporter {REPORTER}",
        )
    plain = [i for i in range(len(header)) if i not in lists and header[i]]
    breeds = {i: header[i].rsplit(" ", 1)[-1] for i in lists}
    records: list[dict[str, str]] = []
    numbers: list[int] = []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if not any(row):
            continue
        require(
            len(row) >= len(header), f"{name}, row {number} has too few cells. Is it cut short?"
        )
        agents: dict[tuple[str, int], dict[str, str]] = {}
        for i, names in lists.items():
            met: dict[str, int] = {}  # An id listed twice stays twice, for the duplicate check.
            for values in _items(row[i], f"{name}, row {number}"):
                given = _items(values, f"{name}, row {number}")
                require(
                    len(given) == len(names),
                    f"{name}, row {number}: {values[:60]} does not match '{header[i]}'.",
                )
                who = given[names.index("who")]
                met[who] = met.get(who, 0) + 1
                agent = agents.setdefault((who, met[who]), {header[k]: row[k] for k in plain})
                agent.update(zip(names, (value.strip('"') for value in given), strict=True))
                if len(set(breeds.values())) > 1 and breeds[i] != "turtles":
                    agent.setdefault("breed", breeds[i])
        records += agents.values()
        numbers += [number] * len(agents)
    return pd.DataFrame(records, index=numbers, dtype="str"), world


def _reported(column: str) -> list[str] | None:
    """The names in a reporter such as `[(list who xcor)] of turtles`."""
    if ordered := _SORTED.fullmatch(column.strip()):
        column = f"{ordered[1]} of {ordered[2]}"
    if not (match := _OF.fullmatch(column.strip())) or re.match(
        r"(turtle|patch|one-of) ", match[2]
    ):
        return None
    inner = re.fullmatch(r"\(?\s*list\s+(.+?)\s*\)?", match[1], re.DOTALL)
    return _items(f"[{inner[1]}]", column) if inner else [match[1]]


def _items(text: str, where: str) -> list[str]:
    """The top-level items of a bracketed list.

    >>> _items('[1 "a b" [2 3] (turtle 4)]', "")
    ['1', '"a b"', '[2 3]', '(turtle 4)']
    """
    items, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        if depth == 1:
            start = token.start()
        depth += (token[0] in "[(") - (token[0] in "])")
        if depth == 1 and token.start() > text.index(text.lstrip()[0]):
            items.append(text[start : token.end()])
    require(depth == 0 and text.lstrip()[:1] == "[", f"{where}: '{text[:40]}' is not a whole list.")
    return items
