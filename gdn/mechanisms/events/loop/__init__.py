"""The compiled loop.

`program` turns rules into tables. `world` holds one run and applies events to it, and `views`
reads it. `steps` draws the events, with `chances` from the network; `replay` takes them from a log.
"""
