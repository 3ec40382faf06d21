"""The report's section on the mechanisms that a surrogate uses, such as memory or shocks."""

from collections.abc import Iterator
from typing import Any

from abms import Field, Schema
from gdn.evaluation.sentences.distilling import rules_of
from gdn.report.page import Section
from gdn.support.budget import seconds_left
from gdn.support.progress import counted
from gdn.surrogate.model import Surrogate
from gdn.surrogate.of_events import EventSurrogate

MAX_STATISTICS = 12
NONE_IN_USE = "The surrogate uses no memory, population totals, shared shocks or turn-taking."
"""This does not claim that tests found none: they can be off, and a short training runs none."""


def mechanisms_section(model: Surrogate) -> Section:
    # The agents and the world can each have a channel for the same reason.
    reasons = list(dict.fromkeys(each["text"] for each in model.mechanisms if each["text"]))
    if without := ", ".join(model.config.model.without):
        reasons.append(f"Switched off by model.without, and so not learned: {without}.")
    has_world_stage = any(stage.kind == "world" for stage in model.stages)
    draws_world = has_world_stage or isinstance(model, EventSurrogate)
    return Section(
        title="What the surrogate uses",
        text="" if any(m["kind"] != "constraints" for m in model.mechanisms) else NONE_IN_USE,
        points=[*reasons, *roles_of_fields(model.schema, draws_world=draws_world)],
        printed=True,
    )


def doubt_sections(model: Surrogate) -> Iterator[Section]:
    """One section, if the model has several fits."""
    if spreads := model.metrics.get("spread"):
        rows: list[list[Any]] = [["statistic", "mean", "± chance", "± doubt", "doubt's share"]]
        for name, each in list(spreads.items())[:MAX_STATISTICS]:
            share = each["doubt"] ** 2 / (each["doubt"] ** 2 + each["chance"] ** 2)
            rows.append([name, each["mean"], each["chance"], each["doubt"], f"{share:.0%}"])
        steps = counted(next(iter(spreads.values()))["steps"], "step")
        yield Section(
            title="Chance, and doubt about the rule",
            text="The data is small, so each run of a forecast follows one of several fits to it. "
            f"These are standard deviations {steps} after the table's end, and doubt's share of "
            "the variance. More data would shrink the doubt, but not the chance.",
            table=rows,
        )


def roles_of_fields(schema: Schema, *, draws_world: bool) -> Iterator[str]:
    """A sentence for the world fields, one for each calendar, and one for the given inputs."""
    if schema.world:
        treatment = (
            "The surrogate forecasts the world along with the agents."
            if draws_world
            else "It is switched off or has too few steps, so forecasts hold the world fixed."
        )
        yield f"World, with one value for all agents of a run: {_names(schema.world)}. {treatment}"
    for field in schema.calendars:
        yield f"Calendar: {field.name}. {_describe_calendar(field)}"
    if schema.given:
        yield (
            f"Given from outside: {_names(schema.given)}. The surrogate reads what is given and "
            "never predicts it: a forecast follows your plan, or else keeps the last values."
        )


def _describe_calendar(field: Field) -> str:
    if field.categorical:
        return f"It moves on at each step, and begins again after {field.categories[-1]}."
    again = "" if field.period is None else f", and begins again after {field.high:g}"
    return f"It gains {field.calendar:g} at each step{again}."


def _names(fields: list[Field]) -> str:
    return ", ".join(field.name for field in fields)


def rules_section(model: Surrogate) -> Section:
    if not seconds_left():
        return Section(
            "What did it learn?", text="There was no time left. `surrogate.rules()` says."
        )
    rules = rules_of(model)
    return Section("What did it learn?", text=rules.attrs["summary"], points=rules.sentences)
