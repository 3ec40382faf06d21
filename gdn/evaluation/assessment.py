"""Everything measured of one surrogate, against a simulator or against held-out data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from abms.simulator import Simulator, stream
from gdn.config.sections import Config
from gdn.data.ramification import Ramification, ramify
from gdn.evaluation.cases import gather
from gdn.evaluation.heldout import Heldout, score
from gdn.evaluation.protocol import Comparison, compare
from gdn.evaluation.rules import Curve, learned_rules
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

SCORED_CASES, BASELINE_CASES, PLOTTED_CASES = 20_000, 1_000_000, 20_000


@dataclass
class Assessment:
    metrics: dict[str, Any]
    rules: list[Curve]
    comparison: Comparison | None = None
    heldout: Heldout | None = None
    notes: list[str] = field(default_factory=list)
    description: str = ""


def against_data(
    model: Surrogate,
    seen: Sequence[Ramification],
    test: Sequence[Ramification],
    part: str,
    seed: int,
) -> Assessment:
    """Score the `test` transitions, described as `part`; the baselines learn from `seen`."""
    rng = stream(seed, Stream.HELDOUT_CASES)
    cases = gather(model, test, SCORED_CASES, rng)
    heldout = score(model.schema, cases, gather(model, seen, BASELINE_CASES, rng, draw=False), rng)
    metrics = {"heldout": heldout.scores, "heldout_part": part}
    return Assessment(metrics, learned_rules(model.schema, cases), heldout=heldout)


def against_simulator(
    model: Surrogate, simulator: Simulator, config: Config, full: bool
) -> Assessment:
    """The macro and micro protocols. Without branches, held-out scores stand in for the micro."""
    comparison = compare(model, simulator, config, full)

    def fresh(runs: int, number: int) -> list[Ramification]:
        plan = replace(config.ramification, runs=runs, branches=1)
        return [
            ramify(
                simulator, plan, int(stream(config.seed, Stream.FRESH_RUNS, number).integers(2**62))
            )[0]
        ]

    if not simulator.can_branch:
        found = against_data(model, fresh(32, 1), fresh(16, 2), "16 new runs", config.seed)
        note = "This simulator is not branched, so held-out scores stand in for the micro errors."
        metrics = {**comparison.metrics, **found.metrics}
        return replace(found, metrics=metrics, comparison=comparison, notes=[note])
    data = fresh(min(config.ramification.runs, 8), 1)
    cases = gather(model, data, PLOTTED_CASES, stream(config.seed, Stream.PLOTTED_CASES))
    micro = comparison.metrics["micro"]
    note = (
        f"The macro protocol ran in full. The micro protocol is the {micro['protocol']} one, "
        f"{micro['states']} states x {micro['branches']} branches"
        + ("." if full else "; `gdn evaluate` runs all of it.")
    )
    return Assessment(
        comparison.metrics, learned_rules(model.schema, cases), comparison, notes=[note]
    )
