"""The figures of one emulator. They are kept, so that a long benchmark can be stopped or shared."""

from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.emulation import truth
from benchmarks.emulation.measure import Measured
from benchmarks.emulation.models import CASES
from gdn.config.box import Box
from gdn.inference.calibration.cautions import MAX_WIDENING
from gdn.inference.emulation.agents import AgentTotals

FAULTS = {
    "a fifth too low": lambda unit: 0.8 * unit,
    "two parameters swapped": lambda unit: unit[:, [1, 0, 2]],
}


@truth.kept
def figures_of(case: str, runs: int, seed: int, *, in_full: bool = True) -> dict[str, Any]:
    measured = Measured(case, runs, seed)
    figures: dict[str, Any] = {"error": measured.error()}
    if in_full:
        figures["coverage"], figures["width"], figures["widening"] = measured.intervals()
        figures["sobol"] = measured.sobol_gap()
    return figures


@truth.kept
def figures_of_a_wrong_surrogate(fault: str) -> dict[str, Any]:
    """The epidemic's surrogate is run at other parameters than those that it is asked for."""
    box, true_call = Box.of(CASES["epidemic"].ranges), AgentTotals.__call__

    def wrong_call(
        agents: AgentTotals, points: np.ndarray, *others: Any, **named: Any
    ) -> np.ndarray:
        return true_call(
            agents, box.from_unit(FAULTS[fault](box.to_unit(points))), *others, **named
        )

    with patch.object(AgentTotals, "__call__", wrong_call):
        measured = Measured("epidemic", 32, seed=0)
        coverage, width, widening = measured.intervals()
    emulation = measured.problem.emulation
    assert emulation is not None
    fails = bool(emulation.cautions) or widening.max() > MAX_WIDENING
    return {"method": emulation.method, "coverage": coverage, "width": width, "fails": fails}
