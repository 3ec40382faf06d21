"""What mechanisms are made of: channels, which add inputs, and stages, which draw outcomes.

A *unit* is whatever a stage draws for, such as an agent, a pair or a cell. A *block* is a batch of
observed transitions. An agent's *place* is its index along the agent axis, and `here` marks the
places that hold an agent. Inputs have ids, which model files store, and labels, which reports show.
"""
