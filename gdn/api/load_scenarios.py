"""`gdn.load_scenarios`."""

import os
from pathlib import Path

from abms.errors import InputError
from gdn.config.box import Box
from gdn.inference.scenarios.distribution import FORMAT, NAME, Distribution, Particles
from gdn.support.files import load_arrays


def load_scenarios(path: str | os.PathLike[str]) -> Distribution:
    """Open a stored distribution, or the one in an output folder. `.sample(n)` draws from it."""
    header, arrays = load_arrays(
        Path(path) / NAME if Path(path).is_dir() else Path(path), "scenarios", FORMAT
    )
    try:
        box = Box.of(header["box"])
        if header["method"] == "smc":
            found: Distribution = Particles(box, arrays["unit"], arrays["weight"])
        else:
            from gdn.inference.scenarios.flow import Flow

            found = Flow(box, weights=arrays)
        found.summary = header["summary"]
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{path} does not hold a whole distribution ({error!r:.100}).") from None
    return found
