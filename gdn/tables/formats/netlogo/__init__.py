"""NetLogo's BehaviorSpace tables, in which one entry holds a list of all agents.

Below a preamble, such a table has one row per run and step:

    "[run number]","pace","[step]","[(list who xcor)] of turtles"
    "1","0.5","0","[[1 -4] [0 2]]"

`reporters` parses the column titles, `lists` splits the entries, and `export` builds the tables.
"""

from gdn.tables.formats.netlogo.export import is_export, read

__all__ = ["is_export", "read"]
