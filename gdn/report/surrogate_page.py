"""The report on a surrogate: the verdict in plain words, then the evidence."""

from collections.abc import Iterator
from typing import Any

from abms.schema import Schema
from gdn.config.loading import to_yaml
from gdn.config.sections import TRAINING_SECTIONS
from gdn.evaluation.assessment import Assessment
from gdn.evaluation.heldout import Heldout
from gdn.evaluation.macro import Macro
from gdn.evaluation.micro import Micro
from gdn.report import surrogate_figures as figures
from gdn.report.page import Page, Section
from gdn.surrogate.model import Surrogate


def surrogate_page(title: str, model: Surrogate, assessment: Assessment) -> Page:
    return Page(
        title=title,
        verdict=assessment.verdict.text,
        good=assessment.verdict.passed,
        sections=list(_sections(model, assessment)),
        notes=assessment.notes,
    )


def _sections(model: Surrogate, assessment: Assessment) -> Iterator[Section]:
    if assessment.macro:
        yield _errors(assessment.macro, assessment.micro)
        yield from _beside_the_simulator(model.schema, assessment.macro, assessment.micro)
    if assessment.heldout and assessment.heldout.scores:
        yield from _heldout(assessment.heldout)
    if assessment.rules:
        yield Section(
            title="What did it learn?",
            text="Each transition against the feature of the neighbourhood that moves it most, on "
            "data not trained on. Other things vary along with it, so this shows association.",
            image=figures.rules(assessment.rules),
        )
    if model.history.update:
        yield Section(title="Training", image=figures.losses(model.history))
    if assessment.table:
        yield Section(title="How the table was read", listing=assessment.table)
    unused = ("table",) if assessment.macro else ("simulator", "ramification")
    used = [section for section in TRAINING_SECTIONS if section not in unused]
    yield Section(title="Config", listing=to_yaml(model.config, used))


def _errors(macro: Macro, micro: Micro | None) -> Section:
    rows: list[list[Any]] = [
        ["error", "surrogate", "floor"],
        ["macro sMAPE", macro.scores.smape, macro.scores.floor],
    ]
    if micro:
        scores = micro.scores
        rows += [
            ["micro EMD", scores.emd, scores.floor],
            ["micro EMD, stochastic", scores.emd_stochastic, scores.floor_stochastic],
            ["micro EMD, deterministic", scores.emd_deterministic, 0],
            ["error rate, deterministic", scores.error_rate_deterministic, 0],
        ]
    return Section(
        title="Errors beside their noise floors",
        text="A floor is the same error between two independent samples of the simulator: a "
        "perfect surrogate would score about that. The macro error compares the means of "
        f"{macro.scores.runs} runs over {macro.scores.steps} steps. The micro errors are earth "
        "mover's distances between the distributions of each agent's next state.",
        table=rows,
    )


def _beside_the_simulator(schema: Schema, macro: Macro, micro: Micro | None) -> Iterator[Section]:
    yield Section(
        title="Forecasts",
        text="Means over runs, with bands that hold 90% of the runs.",
        image=figures.forecast_bands(macro),
    )
    if len(schema.axes) >= 2:
        yield Section(
            title="Snapshots",
            text="One run of each. They are different draws: compare the pattern, not the cells.",
            image=figures.snapshots(schema, macro),
        )
    if micro and micro.one_agent:
        yield Section(
            title="One agent",
            text=f"The next state of {micro.one_agent.title}, from {micro.scores.branches} draws "
            "of each. Whiskers show two standard errors.",
            image=figures.one_agent(schema, micro.one_agent),
        )


def _heldout(heldout: Heldout) -> Iterator[Section]:
    rows = [
        [f"{name} ({field.score})", field.surrogate, field.persistence, field.markov, field.cases]
        for name, field in heldout.scores.items()
    ]
    yield Section(
        title="Held-out scores",
        text=f"One step ahead, on {heldout.part}, which training never saw. Lower is better. The "
        "Markov model knows the agent's own value and nothing of its neighbours.",
        table=[["field", "surrogate", "no change", "Markov", "cases"], *rows],
    )
    yield Section(
        title="Calibration",
        text="On the diagonal, things happen as often as predicted. For a number, the event is "
        "falling below a predicted quantile. Larger dots hold more cases.",
        image=figures.calibration(heldout.calibration),
    )
