"""The differentiable paths through a surrogate.

Of one step: `likelihood` scores observed transitions, and `paths` draws with real-valued tensors.

Of whole runs: `runs` follows runs that were drawn as usual, and gives their arrays gradients. Those
arrays are `tensors`. The memory and the totals follow from them in `channels`, and the network
reads all that in `inputs`. `outcomes` leads on to the next step, with `differences` for classes.
"""
