"""Tables of agents over time: from a user's file to a `Panel`, and from forecasts to a file.

`panel_reading.read_panel` reads a table in these steps:

1. `reading` turns a source into a `Table` of named columns, with a reader from `formats/`.
2. `layouts/` reshapes it to a row per agent and step, and `keys/` finds each row's run, step and
   agent. `rows` links it to the agent's next row. If a step here fails, `doubt` suggests settings.
3. `fields/` infers a schema from the other columns, or reads the fields of a trained model.
4. `networks/` builds the graph, `landscape` reads the grid cells, and `lineage` the parents.
5. `absences` tells what was not observed from what was not there. `gaps` can then make room for it.

`values/` parses a column's entries as labels, numbers or times. ("Entry" is a value in a table;
"cell" is a grid cell.) `writing/` turns trajectories into tables, under the user's names from
`naming`. `plan` reads future values of given fields, and `totals` reads aggregate time series.
"""
