"""What single transitions show: scores, learned rules and the causes of errors."""

from collections.abc import Sequence
from dataclasses import dataclass

from abms.simulator import stream
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.evaluation.cases import gather, observe, scattered, whole_states
from gdn.evaluation.diagnostics import Finding, diagnose
from gdn.evaluation.heldout import Heldout, score
from gdn.evaluation.rules import Curve, learned_rules
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

SCORED_CASES, BASELINE_CASES = 20_000, 1_000_000
RESIDUAL_CASES, RESIDUAL_DRAWS = 40_000, 16


@dataclass(frozen=True, kw_only=True)
class OneStep:
    heldout: Heldout | None
    rules: list[Curve]
    findings: list[Finding]


def one_step_ahead(
    model: Surrogate,
    *,
    test: Sequence[Ramification],
    timeline: Timeline,
    past: Sequence[Ramification] | None,
    seed: int,
) -> OneStep:
    """Study the `test` transitions, whose rows are those of `timeline`.

    They are scored only if there are `past` ones, for the baselines to learn from.
    """
    rng = stream(seed, Stream.HELDOUT_CASES)
    cases = gather(model, scattered(model, test, SCORED_CASES, rng), rng)
    heldout = None
    if past is not None:
        past_cases = observe(model, scattered(model, past, BASELINE_CASES, rng))
        heldout = score(model.schema, test=cases, past=past_cases, timeline=timeline, rng=rng)
    rng = stream(seed, Stream.RESIDUAL_CASES)
    together = gather(model, whole_states(model, test, RESIDUAL_CASES, rng), rng, RESIDUAL_DRAWS)
    return OneStep(
        heldout=heldout,
        rules=learned_rules(model.schema, cases, timeline),
        findings=diagnose(model, together, timeline),
    )
