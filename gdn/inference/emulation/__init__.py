"""An emulator of a model's totals, from few runs of the model. Start at `waves.emulate`.

- `question`: what the emulator is to answer.
- `runs`, `budget` and `store`: making real runs, counting them, and keeping them on disk.
- `earlier`: real runs that are read from a table.
- `agents`: the totals of a surrogate that has learned from the agents in those runs.
- `process`: a Gaussian process on what that gets wrong, or on the totals if there are no agents.
- `emulator` and `fitting`: the two together, as a simulator.
- `accuracy` and `result`: its error on runs left out, and what the user is told.
"""
