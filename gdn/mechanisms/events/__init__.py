"""Learning a live model action by action.

A step is a list of *passes*, in each of which some units take a *turn*. A turn is a series of
*events*, such as a move or a write. A *site* is a point within a turn, known by the last few
events. At each site the actor has a *view* of itself and its surroundings, from which a network
gives the chance of each next *action* and of each unit that it could be done to.

`rules` says what is learned. `study` finds the rules and the training examples in a model's logs.
`network` gives the chances. `loop` runs it all in compiled code, and `stage` steps populations.
"""
