"""The sources of a network other than a table with named ends. Each gives a `Network`."""
