"""The verdict with which every report opens."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """Whether a result can be trusted.

    text: the verdict in a few sentences, for a modeller.
    reasons: a sentence for each fault that was found, the worst first; empty if it `passed`.
    """

    passed: bool
    text: str
    reasons: list[str] = field(default_factory=list)
