"""Assessing a surrogate on rows of a table that it has not learned from."""

from dataclasses import replace
from functools import partial

import numpy as np

from abms.errors import InputError
from gdn.config.sections import Config
from gdn.data.copies import original_runs
from gdn.data.fingerprints import Fingerprints
from gdn.data.from_tables import transitions_of
from gdn.data.splitting import blocks_with_copies, split
from gdn.data.timeline import Timeline
from gdn.evaluation.assessment import Assessment, ScoredPart
from gdn.evaluation.ensembles.forecasts import are_whole_agents, held_out_forecasts
from gdn.evaluation.one_step import one_step_ahead
from gdn.evaluation.scores.across_gaps import scores_across_gaps
from gdn.evaluation.verdict.judgement import table_verdict
from gdn.support.progress import counted
from gdn.support.second_process import side_by_side
from gdn.surrogate.legacy.split import held_out_rows
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel
from gdn.tables.summary import warnings_among


def against_table(
    model: Surrogate,
    panel: Panel,
    config: Config,
    *,
    test: np.ndarray,
    part: ScoredPart,
    original: np.ndarray,
) -> Assessment:
    """Score the `test` rows one step ahead, and forecast over them. Baselines learn from the rest.

    `original`, `(runs,)`, names the run that each run is a copy of. Of copies, one is scored.
    """
    run = panel.rows.run_of_row
    scored = test & (original[run] == run)
    if not (scored & panel.known).any():
        scored = test
    past = transitions_of(panel, ~test)
    tested = transitions_of(panel, scored)
    timeline = Timeline.of_table(panel, blocks_with_copies(panel, original))
    if are_whole_agents(panel, scored):
        timeline = replace(timeline, block=panel.rows.member)
    of_steps = partial(one_step_ahead, test=tested, timeline=timeline, past=past or tested)
    forecasts, one_step = side_by_side(
        [
            partial(held_out_forecasts, model, panel, scored, config),
            partial(of_steps, model, seed=config.seed),
        ]
    )
    heldout = one_step.heldout
    assert heldout is not None
    if has_gaps := not panel.is_seen.all():
        of_others = heldout.without([each.name for each in model.schema.dynamic])
        heldout = scores_across_gaps(model, panel, scored, timeline, config.seed).merge(of_others)

    warnings = warnings_among(panel.notices)
    verdict = table_verdict(
        heldout,
        forecasts,
        one_step.findings,
        unseen=part.unseen,
        draws_jointly=model.draws_agents_jointly or any(stage.is_joint for stage in model.stages),
        warnings=warnings,
    )
    notes = [warning for warning in warnings if warning not in verdict.reasons]
    if part.model == "before_refit":
        notes.append(
            f"The scores are of a model that never saw {part.description}. The saved model has "
            "since learned from those too; training.refit false keeps the scored one."
        )
    if copies := int((original != np.arange(len(original))).sum()):
        notes.append(
            f"{copies:,} of {len(original):,} runs are copies of other runs, perhaps from a shared "
            "seed. Copies are held out together, and scored once."
        )
    if has_gaps:
        notes.append(
            "The scores are from each observed row to the agent's next, across any gap. Forecasts "
            "of the population are compared with the table as it was filled in, which is lenient."
        )
    if not past:
        notes.append("The table has no other rows, so the baselines learned from the scored ones.")
    if panel.rows.enters.any() and not (model.schema.entering or panel.absences.is_censored):
        notes.append("Agents enter in this table, but forecasts add no new ones.")
    return Assessment(
        **vars(replace(one_step, heldout=heldout)),
        verdict=verdict,
        checks=forecasts.checks if forecasts else [],
        part=part,
        forecasts=forecasts,
        notes=notes,
        table=panel.describe(),
    )


def against_unseen_rows(model: Surrogate, panel: Panel, config: Config) -> Assessment:
    """Assess a trained model on the rows of any table that it has not learned from."""
    panel = replace(panel, graph=model.graph)
    fingerprints = Fingerprints(panel)
    original = original_runs(fingerprints)
    test, part = _unseen_rows(model, fingerprints, config, original)
    scored_model = model.as_scored() if part.model == "before_refit" else model
    panel = scored_model.completed(panel)
    return against_table(scored_model, panel, config, test=test, part=part, original=original)


def _unseen_rows(
    model: Surrogate, fingerprints: Fingerprints, config: Config, original: np.ndarray
) -> tuple[np.ndarray, ScoredPart]:
    panel = fingerprints.panel
    if model.record is None:
        return _without_record(model, panel, config, original)
    roles = model.record.roles(fingerprints)
    new = panel.known & ~roles.trained & ~roles.held_out
    if not (roles.trained | roles.held_out).any():
        rows = split(panel, config, original)
        return rows.test, ScoredPart(
            description=f"{rows.description} of a table not recognised from training"
        )
    if new.any():
        test = new if model.before_refit else new | roles.held_out
        description = f"the {counted(test.sum(), 'transition')} that the model has not learned from"
        return test, ScoredPart(description=description)
    if not roles.held_out.any():
        raise InputError(
            f"The model learned from every run and step in {panel.name}, so its scores there "
            "would flatter it. Give new runs or steps, or the whole table that it was trained with."
        )
    return roles.held_out, ScoredPart(
        description=model.record.description,
        model="before_refit" if model.before_refit else "saved",
    )


def _without_record(
    model: Surrogate, panel: Panel, config: Config, original: np.ndarray
) -> tuple[np.ndarray, ScoredPart]:
    """The rows to score if the model has no `TableRecord`: it is of a simulator, or of format 1."""
    if model.is_of_a_table and (held_out := held_out_rows(model, panel, original)):
        return held_out[0], ScoredPart(description=held_out[1])
    rows = split(panel, config, original)
    return rows.test, ScoredPart(description=rows.description, unseen=not model.is_of_a_table)
