"""An emulator of a model's totals, from few runs of the model. Start at `waves.emulate`.

- `question`: what the emulator is to answer.
- `runs`, `store` and `earlier`: real runs that are made now, kept on disk, or read from a table.
- `agents`: the totals of a surrogate that has learned from the agents in those runs.
- `process`: a Gaussian process on what that gets wrong, or on the totals if there are no agents.
- `emulator`: the two together, as a simulator.
- `accuracy` and `result`: its error on runs left out, and what the user is told.
"""
