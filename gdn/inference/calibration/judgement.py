"""The verdicts on a calibration and on a diagnosis."""

from collections.abc import Mapping

import numpy as np

from gdn.config.sections import CalibrationConfig
from gdn.evaluation.verdict.result import Verdict
from gdn.inference.calibration.diagnosis_result import ParameterDiagnosis
from gdn.inference.calibration.fit_check import Misfit

COVERAGE_STANDARD_ERRORS = 2
"""Coverage is too low when it falls this many binomial standard errors short of the level."""

MAX_SEARCH_SHARE = 0.2
"""A diagnosis warns if search noise makes up more than this share of an estimate's variance."""

ASPECT_WORDS = {"mean": "mean", "spread": "spread across groups", "change": "step-to-step change"}


def judge_calibration(misfits: list[Misfit], *, cautions: list[str], notes: list[str]) -> Verdict:
    """A calibration passes if the model fits, and there are no `cautions`.

    misfits: the worst first. If there are none, a caution says why the fit was not checked.
    cautions: reasons to distrust the estimates.
    notes: caveats about the intervals, which go into the text but do not affect passing.
    """
    faults = [_describe_misfit(misfit) for misfit in misfits if misfit.is_too_large]
    if faults:
        sentences = [
            "The model fits poorly, so the estimates mean little.",
            faults[0],
            "Search other parameters or wider ranges, or change the model.",
        ]
    elif cautions:
        sentences = ["The estimates need care.", cautions[0]]
        if misfits:
            sentences.append("No misfit was found beyond noise and tolerance.")
    else:
        sentences = [
            "The model fits: at the estimate, every summary is within the model's own noise or "
            "the tolerance.",
            *notes,
        ]
    reasons = faults + cautions
    return Verdict(passed=not reasons, text=" ".join(sentences), reasons=reasons)


def _describe_misfit(misfit: Misfit) -> str:
    return (
        f"The {ASPECT_WORDS[misfit.aspect]} of '{misfit.summary}' is off by {misfit.rmse:.3g}, "
        f"which is {misfit.ratio:.3g} times what noise and tolerance allow."
    )


def judge_diagnosis(
    parameters: Mapping[str, ParameterDiagnosis],
    options: CalibrationConfig,
    *,
    data_sets: int,
    warnings: list[str],
) -> Verdict:
    """A diagnosis passes if every parameter is identified, with no warnings and no cautions.

    The cautions are about intervals that cover too seldom, and noisy searches.
    """
    level = options.level
    min_coverage = level - COVERAGE_STANDARD_ERRORS * np.sqrt(level * (1 - level) / data_sets)
    findings, unidentified, cautions = [], [], list(warnings)
    for name, parameter in parameters.items():
        finding = f"{name} is {parameter.verdict}."
        findings.append(finding)
        if parameter.verdict != "identified":
            unidentified.append(finding)
        coverage = parameter.coverage[options.interval]
        if coverage < min_coverage:
            cautions.append(
                f"The {level:.0%} interval of {name} held the truth only {coverage:.0%} "
                "of the time."
            )
        search_share = parameter.imprecision.search_share
        if search_share > MAX_SEARCH_SHARE:
            cautions.append(
                f"Simulation and search noise make {search_share:.0%} of the variance of "
                f"{name}; raise calibration.runs."
            )
    reasons = unidentified + cautions
    return Verdict(passed=not reasons, text=" ".join(findings + cautions), reasons=reasons)
