"""The start and the plan with which a forecast or a what-if sets out, and warnings about them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from abms import Population, Simulator
from gdn.config.sections import TableConfig
from gdn.encoding.inputs.features import beyond_range
from gdn.inference.stand_in import StandIn
from gdn.inference.starts import FixedStarts, StoredStarts
from gdn.support.progress import say
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.observations import as_in_training
from gdn.tables.naming import OWN_CLOCK, Start
from gdn.tables.plan import Plan, read_plan
from gdn.tables.reading import TableSource


def fixed_start_of(runner: Simulator, parameters: Mapping[str, float] | None) -> Start | None:
    """The runs that are each continued many times; None if every run draws a start of its own."""
    if not isinstance(runner, StandIn):
        return None
    for warning in runner.warnings(varied=parameters or {}):
        say(f"Warning: {warning}")
    if isinstance(runner.starts, StoredStarts) and runner.starts.from_table:
        return runner.starts.of_runs(parameters or {})
    return runner.starts.start if isinstance(runner.starts, FixedStarts) else None


def warn_of_surrogate(model: LearnedSimulator, start: Population) -> None:
    if model.verdict_warning:
        say(f"Warning: {model.verdict_warning}")
    if warnings := model.features.extrapolations(model.with_parameters(start)):
        say(f"Warning: {' '.join(warnings)}")
    if np.any(start.hidden.get(OWN_CLOCK, 0)):
        say(
            "Note: each agent goes on from its own last row, at its own time. A summary takes them "
            "together by the steps since then."
        )
    if model.schema.leaving and not model.schema.entering:
        say("Note: agents can leave in this forecast, but no new agents enter.")


def plan_of(
    model: Simulator, source: TableSource | None, options: TableConfig, *, start: Start, steps: int
) -> Plan | None:
    """Read the plan. For a surrogate, warn if it is missing or leaves the training range."""
    if source is None:
        if isinstance(model, LearnedSimulator) and model.schema.given:
            names = ", ".join(f"'{field.name}'" for field in model.schema.given)
            say(f"Note: the last values of {names} hold throughout. To change them, give a plan.")
        return None
    if isinstance(model, LearnedSimulator):
        options = as_in_training(
            replace(options, names=None), replace(model.config.table, names=None)
        )
    plan = read_plan(source, options, schema=model.schema, start=start, steps=steps)
    for notice in plan.notices:
        say(f"Note: {notice}")
    if isinstance(model, LearnedSimulator):
        for name in plan.planned.keys() & model.features.numbers.keys():
            if warning := beyond_range(name, plan.planned[name], model.features.numbers[name]):
                say(f"Warning: in the plan, {warning}")
        if "confounded" not in model.metrics:
            say("Note: a plan shows an input's effect only if that was set at random in training.")
        for warning in confounding_in(model, plan.planned):
            say(f"Warning: {warning[0].lower()}{warning[1:]}")
    return plan


def confounding_in(model: LearnedSimulator, planned: Collection[str]) -> list[str]:
    return [
        f"In training, '{name}' could be predicted from '{predictor}'. So its seeming effect may "
        "be that of whatever decided who got it, and the plan may not have this effect. Only an "
        "input that was set at random shows what it causes."
        for name, predictor in model.metrics.get("confounded", {}).items()
        if name in planned
    ]


def start_with_parameters(
    model: Simulator, start: Start, parameters: Mapping[str, float] | None
) -> Start:
    """The start with every parameter set."""
    state = start.population
    if isinstance(model, LearnedSimulator):
        state = model.with_parameters(state, parameters)
    else:
        values = model.per_run(state.runs, {**state.parameters, **(parameters or {})})
        state = replace(state, parameters=values)
    return replace(start, population=state)
