"""`gdn.load_scenarios`."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from abms.errors import InputError
from gdn.api.arguments import check_is_path
from gdn.config.box import Box
from gdn.inference.scenarios.distribution import (
    FILE_FORMAT,
    FILE_KIND,
    FILE_NAME,
    Distribution,
    Particles,
)
from gdn.support.files import load_arrays


def load_scenarios(path: str | os.PathLike[str]) -> Distribution:
    """Open a stored distribution, or the one in an output folder. `.sample(n)` draws from it."""
    check_is_path(path, needed_by="gdn.load_scenarios")
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    header, arrays = load_arrays(file, FILE_KIND, FILE_FORMAT)
    try:
        whole, choices = tuple(header.get("whole", ())), header.get("choices", {})
        box = replace(Box.of(header["box"]), whole=whole, choices=choices)
        distribution = _rebuild(header["method"], box, arrays)
        distribution.summary = header["summary"]
    except (KeyError, RuntimeError) as error:  # An entry is missing, or a weight is misshapen.
        raise InputError(f"{path} does not hold a whole distribution ({error!r:.100}).") from None
    return distribution


def _rebuild(method: str, box: Box, arrays: dict[str, np.ndarray]) -> Distribution:
    if method == Particles.method:
        return Particles(box=box, unit=arrays["unit"], weight=arrays["weight"])
    from gdn.inference.scenarios.flow import Flow  # Loads torch and zuko.

    return Flow(box, weights=arrays)
