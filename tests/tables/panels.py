"""A small table, and shorthands for reading and checking panels."""

from gdn.config.sections import TableConfig
from gdn.tables.panel_reading import read_panel

CLEAN = """\
step,id,mood,cash
0,1,café,1.5
0,2,sad,
1,1,sad,1200.25
1,2,café,-3
"""


def read(source, edges=None, **options):
    return read_panel(source, TableConfig(**options), edges)


def assert_counts(summary, *, runs, steps, agents, transitions):
    assert summary["runs"] == runs
    assert summary["steps"] == steps
    assert summary["agents"] == agents
    assert summary["transitions"] == transitions


def has_notice(panel, text):
    return any(text in notice for notice in panel.notices)
