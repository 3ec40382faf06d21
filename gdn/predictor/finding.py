"""One cause of a surrogate's errors."""

from dataclasses import dataclass
from typing import Literal

from gdn.encoding.summaries.groups import WHOLE_RUN

SIGNIFICANCE = 0.001
"""The significance level: the chance that one kind of test gives a false positive."""
TESTED_CASES = 40_000
"""The number of transitions on which residuals are tested."""
TESTED_DRAWS = 8
"""The number of draws from which each transition's expected outcome is estimated."""
MIN_CASES = 100
"""No test is made on fewer transitions."""
MIN_STATES = 20
"""Standard errors are clustered by state if there are at least this many states."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a residual test shows of a `field`.

    size: a correlation; for shocks, a ratio of variances; for training, a share of the variance.
    found: a sentence on the pattern in the errors. It claims nothing about the user's model,
        since a pattern can have other causes, such as a network that is too small.
    text: that sentence, with advice for when the surrogate has not learned it.
    group: for totals and shocks, the field whose groups they belong to, or `WHOLE_RUN`.
    part: for shocks to a run, a field whose groups have shocks of their own.
    """

    cause: Literal["training", "memory", "population", "shocks", "turns"]
    field: str
    size: float
    found: str
    text: str
    group: str = WHOLE_RUN
    part: str = ""

    def reason_for(self, use: str) -> str:
        """Why a mechanism was added, where `use` completes "The surrogate ..."."""
        return f"The surrogate {use}. Without that, {self.found[0].lower()}{self.found[1:]}"
