"""Assessing a surrogate against the simulator that it imitates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from abms import Simulator
from abms.adapters.mesa.reporters import Reporters
from abms.adapters.mesa.simulator import MesaSimulator
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.from_simulators import is_branched, ramify
from gdn.data.ramification import Ramification
from gdn.data.timeline import Timeline
from gdn.evaluation.assessment import Assessment, ScoredPart
from gdn.evaluation.ensembles.checks import Check
from gdn.evaluation.ensembles.macro import Macro, macro_protocol
from gdn.evaluation.ensembles.micro import Micro, micro_protocol
from gdn.evaluation.ensembles.new_starts import checks_from_new_starts
from gdn.evaluation.ensembles.pace import with_affordable_ensembles
from gdn.evaluation.ensembles.plan import check_plan, protocol_starts
from gdn.evaluation.ensembles.statistics import StatisticsRecorder
from gdn.evaluation.one_step import one_step_ahead
from gdn.evaluation.verdict.judgement import simulator_verdict
from gdn.support.budget import share_of_time
from gdn.support.progress import counted
from gdn.support.second_process import Task, side_by_side
from gdn.support.streams import Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.model import Surrogate
from gdn.surrogate.of_events import EventSurrogate
from gdn.surrogate.same_fields import check_known_codes, check_same_fields

BASELINE_RUNS = 32
"""The baselines learn from at most this many new runs."""
SCORED_RUNS = 16
"""Held-out scores are computed on at most this many new runs."""
MIN_SCORED_RUNS = 4
STUDIED_RUNS = 8
"""Where micro errors replace those scores, rules and residuals are studied on this many runs."""
ENSEMBLES_SHARE = 0.75
"""The share of a time limit for stepping the ensembles. Their statistics take time too."""
MAX_GROWTH = 30
"""A run's population is capped at this many times the largest one in training."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The results of the macro protocol (whole runs) and, with branches, the micro one (agents).

    unchecked: the model's reporters that cannot measure a surrogate's runs.
    """

    macro: Macro
    micro: Micro | None
    checks: list[Check]
    unchecked: list[str]


def against_simulator(
    model: Surrogate,
    simulator: Simulator,
    config: Config,
    *,
    full: bool,
    learned_from: Sequence[Ramification] = (),
) -> Assessment:
    """Run the macro and micro protocols, and study the transitions of new runs.

    full: whether the micro protocol is run at its full size.
    learned_from: the model's training data. Without it, the baselines learn from new runs.
    """
    check_same_fields(simulator=simulator.schema, surrogate=model.schema)
    with share_of_time(ENSEMBLES_SHARE):
        sized = with_affordable_ensembles(model, simulator, config)
    by_branches = _is_judged_by_branches(model, simulator) and bool(simulator.schema.dynamic)
    # No more runs than the surrogate had, as a simulator may be slow.
    trained_on = model.config.ramification.runs * model.config.ramification.branches
    runs, past = min(config.ramification.runs, STUDIED_RUNS), None
    if not by_branches:
        runs = min(SCORED_RUNS, max(MIN_SCORED_RUNS, trained_on // 2))
        past_runs = min(BASELINE_RUNS, trained_on)
        past = learned_from or [_fresh_runs(simulator, config, past_runs, number=1)]
    test = _fresh_runs(simulator, config, runs, number=2)
    check_known_codes(test.successors, surrogate=model.schema)
    if isinstance(model, EventSurrogate):
        test = replace(test, states=model.with_times(test.states, runs))
    timeline = Timeline.of_runs(test.states, runs)
    comparison, one_step = side_by_side(
        [
            partial(compare, model, simulator, sized, full=full),
            partial(
                one_step_ahead, model, test=[test], timeline=timeline, past=past, seed=config.seed
            ),
        ]
    )
    micro = comparison.micro if by_branches else None
    note = "This simulator is not branched, so held-out scores judge single agents' steps."
    if micro:
        note = (
            f"Single agents were checked in {counted(micro.scores.states, 'state')}, by "
            f"{micro.scores.branches} draws of the next step"
            + ("." if full else "; gdn evaluate checks more.")
        )
    elif comparison.micro and model.changes_links:
        note = "The errors of single agents leave out the ties, so held-out scores judge those."
    elif comparison.micro:
        note = (
            "The simulator's branches share a hidden state that the surrogate can only infer. "
            "So held-out scores judge it, and the errors beside their floors do not."
        )
    notes = [note]
    if names := ", ".join(comparison.unchecked):
        notes.append(
            f"Not checked, as they are no numbers that a surrogate's state gives: {names}."
        )
    return Assessment(
        **vars(one_step),
        verdict=simulator_verdict(
            comparison.checks,
            macro=comparison.macro.scores,
            micro=micro.scores if micro else None,
            heldout=one_step.heldout,
            findings=one_step.findings,
        ),
        checks=comparison.checks,
        macro=comparison.macro,
        micro=comparison.micro,
        part=ScoredPart(description=f"{runs} new runs"),
        notes=notes,
    )


def compare(model: Simulator, simulator: Simulator, config: Config, *, full: bool) -> Comparison:
    """Compare runs and branches. `model` may be any simulator with the same fields."""
    check_same_fields(simulator=simulator.schema, surrogate=model.schema)
    check_plan(simulator, config)
    trained_with, degree, spreads = config, 1.0, {}
    if isinstance(model, Surrogate):
        model = model.with_room_for(MAX_GROWTH * model.start.population.agents)
    if isinstance(model, LearnedSimulator):
        trained_with, degree = model.config, model.features.degree
        spreads = {name: scale.spread for name, scale in model.features.numbers.items()}
    reporters = None
    if isinstance(simulator, MesaSimulator):
        reporters = Reporters(simulator, with_inner_state=isinstance(model, EventSurrogate))
    recorder = StatisticsRecorder(
        reporters=reporters,
        schema=simulator.schema,
        graph=simulator.graph,
        own_statistics=simulator.statistics,
        degree=degree,
        ties_change=isinstance(model, Surrogate) and model.changes_links,
    )
    by_branches, pair = _is_judged_by_branches(model, simulator), (model, simulator)
    starts = protocol_starts(simulator, config, trained_with) if is_branched(simulator) else []
    of_new_starts = partial(checks_from_new_starts, macro_has_new_starts=not by_branches, full=full)
    tasks: list[Task] = [
        partial(macro_protocol, *pair, starts if by_branches else [None], config, recorder),
        partial(of_new_starts, *pair, config, recorder),
    ]
    if starts and simulator.schema.dynamic:
        tasks.append(partial(micro_protocol, *pair, starts[0], config, full=full, spreads=spreads))
    macro, checks, *micro = side_by_side(tasks)
    return Comparison(
        macro=macro,
        micro=micro[0] if micro else None,
        checks=macro.checks + checks,
        unchecked=reporters.unusable if reporters else [],
    )


def _is_judged_by_branches(model: Simulator, simulator: Simulator) -> bool:
    """Whether the verdict can rest on branches, which are repeated draws from one state.

    It cannot for a surrogate with memory, which must infer the hidden state that the branches
    share, nor for one that changes links, which the micro protocol ignores.
    """
    if isinstance(model, Surrogate) and (model.has_past or model.changes_links):
        return False
    return is_branched(simulator)


def _fresh_runs(simulator: Simulator, config: Config, runs: int, *, number: int) -> Ramification:
    """Transitions that training never saw. Each `number` gives independent ones."""
    seed = int(stream(config.seed, Stream.FRESH_RUNS, number).integers(2**62))
    return ramify(simulator, replace(config.ramification, runs=runs, branches=1), seed)[0]
