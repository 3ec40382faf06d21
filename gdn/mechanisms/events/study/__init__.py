"""From a model's logs to its rules, and to the examples from which a network learns their chances.

In order: `history` joins the logs, `turns` cuts them into turns, `relevance` keeps the columns that
matter, and `schedule` finds the passes. `reach` finds how far actors look, `roles` what each target
is to its actor, and `sites` what is read before each event. `cases` replays the runs to take those
readings, `formulas` finds what is written, and `bins` codes the readings. `lessons` does it all.
"""
