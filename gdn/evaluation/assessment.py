"""Everything measured of one surrogate, against a simulator or against held-out data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from abms.errors import require
from abms.simulator import Simulator, stream
from gdn.config.sections import Config
from gdn.data.from_simulators import ramify
from gdn.data.ramification import Ramification
from gdn.evaluation import judgement
from gdn.evaluation.cases import gather
from gdn.evaluation.heldout import Heldout, score
from gdn.evaluation.macro import Macro, macro_protocol
from gdn.evaluation.micro import Micro, micro_protocol
from gdn.evaluation.plan import check_plan, protocol_starts
from gdn.evaluation.rules import Curve, learned_rules
from gdn.evaluation.verdict import Verdict
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

SCORED_CASES, BASELINE_CASES, PLOTTED_CASES = 20_000, 1_000_000, 20_000
BASELINE_RUNS, SCORED_RUNS, PLOTTED_RUNS = 32, 16, 8


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The verdict and its evidence. `table` says how the table was read, if there was one."""

    verdict: Verdict
    rules: list[Curve]
    macro: Macro | None = None
    micro: Micro | None = None
    heldout: Heldout | None = None
    notes: list[str] = field(default_factory=list)
    table: str = ""

    def metrics(self) -> dict[str, Any]:
        """The figures as `metrics.json` has them."""
        metrics: dict[str, Any] = {}
        if self.macro:
            metrics["macro"] = asdict(self.macro.scores)
        if self.micro:
            metrics["micro"] = asdict(self.micro.scores)
        if self.heldout:
            metrics["heldout"] = {name: asdict(each) for name, each in self.heldout.scores.items()}
            metrics["heldout_part"] = self.heldout.part
        return metrics


def against_data(
    model: Surrogate,
    *,
    past: Sequence[Ramification],
    test: Sequence[Ramification],
    part: str,
    seed: int,
) -> Assessment:
    """Score the `test` transitions, described as `part`. The baselines learn from `past`."""
    rng = stream(seed, Stream.HELDOUT_CASES)
    cases = gather(model, test, SCORED_CASES, rng)
    past_cases = gather(model, past, BASELINE_CASES, rng, draw=False)
    heldout = score(model.schema, test=cases, past=past_cases, part=part, rng=rng)
    return Assessment(
        verdict=judgement.against_baselines(heldout),
        rules=learned_rules(model.schema, cases),
        heldout=heldout,
    )


def against_simulator(
    model: Surrogate, simulator: Simulator, config: Config, *, full: bool
) -> Assessment:
    """The macro and micro protocols. Without branches, held-out scores stand in for the micro."""
    require(
        simulator.schema.names == model.schema.names,
        f"The simulator has the fields {simulator.schema.names}, the model {model.schema.names}.",
    )
    check_plan(simulator, config)
    if not simulator.can_branch:
        macro = macro_protocol(model, simulator, [None], config)
        assessment = against_data(
            model,
            past=[_fresh_runs(simulator, config, BASELINE_RUNS, number=1)],
            test=[_fresh_runs(simulator, config, SCORED_RUNS, number=2)],
            part=f"{SCORED_RUNS} new runs",
            seed=config.seed,
        )
        note = "This simulator is not branched, so held-out scores stand in for the micro errors."
        judged = judgement.against_simulator(macro.scores, micro=None)
        return replace(assessment, verdict=judged, macro=macro, notes=[note])

    starts = protocol_starts(simulator, config, trained_with=model.config)
    macro = macro_protocol(model, simulator, starts, config)
    spreads = {name: scale.spread for name, scale in model.features.numbers.items()}
    micro = micro_protocol(model, simulator, starts[0], config, full=full, spreads=spreads)
    plotted = _fresh_runs(simulator, config, min(config.ramification.runs, PLOTTED_RUNS), number=1)
    cases = gather(model, [plotted], PLOTTED_CASES, stream(config.seed, Stream.PLOTTED_CASES))
    note = (
        f"The macro protocol ran in full. The micro protocol is the {micro.scores.protocol} one, "
        f"{micro.scores.states} states x {micro.scores.branches} branches"
        + ("." if full else "; `gdn evaluate` runs all of it.")
    )
    return Assessment(
        verdict=judgement.against_simulator(macro.scores, micro.scores),
        rules=learned_rules(model.schema, cases),
        macro=macro,
        micro=micro,
        notes=[note],
    )


def _fresh_runs(simulator: Simulator, config: Config, runs: int, *, number: int) -> Ramification:
    """Transitions that training never saw. Each `number` gives independent ones."""
    seed = int(stream(config.seed, Stream.FRESH_RUNS, number).integers(2**62))
    data, _ = ramify(simulator, replace(config.ramification, runs=runs, branches=1), seed)
    return data
