"""The report on a surrogate loaded from a file, which stores its metrics but no runs."""

from gdn.config.sections import TRAINING_SECTIONS
from gdn.evaluation.verdict.result import Verdict
from gdn.report import surrogate_figures
from gdn.report.mechanisms import doubt_sections, mechanisms_section, rules_section
from gdn.report.page import Page, Section, config_section
from gdn.report.surrogate_page import (
    AGENTS_CHANCES,
    FLOOR_EXPLANATION,
    MARKOV_EXPLANATION,
    MEAN_FORECAST,
    MICRO_EXPLANATION,
    SCORE_EXPLANATIONS,
)
from gdn.surrogate.model import Surrogate

_HOW_TO_CHECK = "This page is from the model file. gdn.evaluate checks it again, with all figures."


def stored_page(model: Surrogate) -> Page:
    metrics = model.metrics
    stored = metrics.get("verdict") or {"passed": False, "text": "Its file holds no verdict."}
    verdict = Verdict(passed=stored["passed"], text=stored["text"])
    sections = [mechanisms_section(model)]
    errors = [
        [name, metrics[kind][key], metrics[kind]["floor"]]
        for kind, name, key in (("macro", MEAN_FORECAST, "smape"), ("micro", AGENTS_CHANCES, "emd"))
        if metrics.get(kind)
    ]
    if errors:
        text = f"{FLOOR_EXPLANATION} The error of the mean forecast is relative.{MICRO_EXPLANATION}"
        sections.append(Section("Errors", text, table=[["error", "surrogate", "floor"], *errors]))
    if heldout := metrics.get("heldout"):
        keys = ("surrogate", "persistence", "markov")
        rows = [[name, *(scores.get(key) for key in keys)] for name, scores in heldout.items()]
        header = ["field", "surrogate", "no change", "Markov"]
        text = f"One step ahead.{''.join(SCORE_EXPLANATIONS.values())} {MARKOV_EXPLANATION}"
        sections.append(Section("Held-out scores", text, table=[header, *rows]))
    sections += [*doubt_sections(model), rules_section(model)]
    if model.history.update:
        sections.append(Section("Training", image=surrogate_figures.draw_losses(model.history)))
    sections.append(config_section(model.config, TRAINING_SECTIONS))
    return Page.of("Surrogate", verdict, sections, [*stored.get("reasons", []), _HOW_TO_CHECK])
