"""The figures of one emulator. They are kept, so that a long benchmark can be stopped or shared."""

from typing import Any

from benchmarks.emulation import truth
from benchmarks.emulation.measure import Measured


@truth.kept
def figures_of(case: str, runs: int, seed: int, *, in_full: bool = True) -> dict[str, Any]:
    measured = Measured(case, runs, seed)
    figures: dict[str, Any] = {"error": measured.error()}
    if in_full:
        figures["coverage"], figures["width"], figures["widening"] = measured.intervals()
        figures["sobol"] = measured.sobol_gap()
    return figures
