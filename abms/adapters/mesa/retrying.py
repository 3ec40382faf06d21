"""Going on when a Mesa model fails in one step of one run, as its sugarscape now and then does.

Training takes hundreds of runs, so it meets faults that the model's author never saw.
"""

import warnings

import numpy as np

from abms.adapters.mesa.live import LiveModel

RETRIES = 5


def stepped(live: LiveModel) -> LiveModel:
    """The run one step later. If the step fails, the run is replayed and takes it with new luck."""
    try:
        live.step()
        return live
    except Exception as error:
        for _ in range(RETRIES if live.remake else 0):
            live.detours[live.time] = live.detours.get(live.time, 0) + 1
            if again := _replayed(live):
                warnings.warn(
                    f"The Mesa model raised {error!r:.150} in a step, which was then taken again "
                    "with other random numbers. What is learned is the model where it does not "
                    "fail.",
                    stacklevel=1,
                )
                return again
        error.add_note(f"The Mesa model itself raised this, in step {live.time} of a run.")
        raise


def _replayed(failed: LiveModel) -> LiveModel | None:
    """None if it fails again, or does not come to the same state as before."""
    assert failed.remake is not None
    live = failed.remake()
    live.detours = failed.detours
    try:
        while live.time < failed.time:
            if attempt := live.detours.get(live.time + 1):
                if live.time + 1 == failed.time and live.mark() != failed.last_mark:
                    return None
                live.reseed(np.random.default_rng([live.model.random.getrandbits(32), attempt]))
            live.step()
            live.register.number(list(live.model.agents))
    except Exception:
        return None
    return live
