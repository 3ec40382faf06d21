"""An emulator with the account of its runs, as the user is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gdn.inference.emulation.emulator import Emulator
from gdn.support.progress import counted

MAX_ERROR = 0.25
"""An emulator's error must not surely exceed this share of a statistic's spread over the box."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Emulation:
    """The `emulator`, and what it has cost.

    made: the runs of the model in this call, with checks and failures.
    reused, earlier: those that were taken from disk, and from a table.
    failures: a sentence for each run that has failed, in this call or before.
    warnings: further reasons to distrust it.
    notes: what does not affect a verdict.
    """

    emulator: Emulator
    made: int
    reused: int
    earlier: int
    failures: Sequence[str]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def method(self) -> str:
        agents = self.emulator.agents
        if agents is None:
            return "a Gaussian process"
        return f"a surrogate of the agents' {agents.method}, with a Gaussian process"

    @property
    def cost(self) -> str:
        """What was spent and saved, in a sentence or two."""
        sources = [f"The model ran {counted(self.made, 'time')}"]
        sources += [f"{counted(self.reused, 'run')} came from disk"] if self.reused else []
        sources += [f"{counted(self.earlier, 'run')} from a table"] if self.earlier else []
        without = self.emulator.question.runs_without
        text = f"{', '.join(sources)}; without an emulator it would have run {without:,} times."
        if self.failures:
            text += f" {counted(len(self.failures), 'run')} failed, and taught it nothing."
        return text

    @property
    def cautions(self) -> list[str]:
        """Why its answers cannot be relied on."""
        emulator = self.emulator
        shares = emulator.accuracy.sure_error / emulator.real.scale
        name, share = emulator.question.statistics[shares.argmax()], shares.max()
        too_large = (
            f"The emulator's error in '{name}' is {share:.0%} of its spread over the runs, and "
            f"over {MAX_ERROR:.0%} is too much. Raise emulation.runs, or narrow the ranges."
        )
        return [too_large] * bool(share > MAX_ERROR) + list(self.warnings)

    @property
    def remarks(self) -> list[str]:
        """The notes, and the first failure."""
        failure = [f"{each} The emulator fills in where runs fail." for each in self.failures[:1]]
        return [*self.notes, *failure]

    def to_dict(self) -> dict[str, Any]:
        """The entry `emulation` of a result."""
        emulator, accuracy = self.emulator, self.emulator.accuracy
        errors = zip(accuracy.miss, accuracy.error, emulator.real.spread, strict=True)
        return {
            "method": self.method,
            "runs": self.made,
            "reused_runs": self.reused,
            "earlier_runs": self.earlier,
            "failed_runs": len(self.failures),
            "runs_without": emulator.question.runs_without,
            "left_out_runs": int(accuracy.is_left_out.sum()),
            "errors": {
                name: dict(zip(("miss", "error", "spread"), each, strict=True))
                for name, each in zip(emulator.question.statistics, errors, strict=True)
            },
        }

    def table(self) -> pd.DataFrame:
        """A row for each real run and step, which can be given back as earlier runs."""
        question, real = self.emulator.question, self.emulator.real
        run, step = np.indices(real.values.shape[:2]).reshape(2, -1)
        columns = {"run": run, **question.box.labelled(real.points[run]), "step": real.steps[step]}
        return pd.DataFrame(
            columns | dict(zip(question.statistics, real.values[run, step].T, strict=True))
        )
