"""Tables of agents over time: from a user's file to a `Panel`, and from forecasts to a file.

`panel.read_panel` reads a table in these steps:

1. `reading` and `formats` turn a file into a `Table` of named columns.
2. `keys` finds the run, step and agent of each row, and `rows` links each row to the next.
3. `columns` infers a schema, with `space`, `world` and `calendars`. For a trained model, `matching`
   reads its schema's fields.
4. `edges` and `neighbours` build the graph, `landscape` reads the grid, and `lineage` the parents.

`cells`, `numerals` and `times` say what the cells of one column mean. `trajectories` and `writing`
go the other way, with the user's names that `naming` keeps. `plan` reads the future values of given
fields.
"""
