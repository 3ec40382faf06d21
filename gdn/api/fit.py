"""`gdn.fit`: data, training, evaluation and report."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abms import Simulator
from abms.adapters.mesa.kinds import is_mesa_model
from abms.adapters.mesa.simulator import MesaSimulator
from abms.display import some_names
from abms.errors import require
from gdn.api.arguments import settings_of
from gdn.api.attempts import DATA_SHARE, GAPS_SHARE, PARTS_OF_AN_ATTEMPT, Attempts, check_events
from gdn.api.hardware import on_device, on_idle_core
from gdn.api.run_folder import CHECKPOINT, RunFolder
from gdn.api.sizing import (
    TRAINING_DATA,
    adjust_config_for_mesa,
    with_affordable_runs,
    with_runs_as_given,
)
from gdn.api.sources import Observed, Simulated, Source, simulator_name
from gdn.config.loading import ConfigSource, to_dict
from gdn.config.sections import TRAINING_SECTIONS, Config
from gdn.config.simulators import simulator_of, wrap_mesa_model
from gdn.config.unused import note_unused
from gdn.data.ramification import has_outcomes
from gdn.evaluation.ensembles.plan import check_plan
from gdn.support.budget import budget_of, present_budget, share_of_time, within
from gdn.support.files import MODEL, Folder, plain
from gdn.support.locks import locked_folder
from gdn.support.progress import parts, say
from gdn.surrogate.legacy.checkpoints import config_to_resume
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.panel_reading import read_panel
from gdn.tables.reading import TableSource
from gdn.training.processes import place_in
from gdn.training.tracking import Tracker

if TYPE_CHECKING:
    from gdn.evaluation.assessment import Assessment
    from gdn.surrogate.model import Surrogate

SIMULATOR_IGNORES = ("table", "training.refit", "evaluation.folds", "evaluation.fold")
TABLE_IGNORES = (
    "ramification",
    *(f"evaluation.{key}" for key in ("branches", "fields", "fresh_starts")),
)


def fit(
    source: Simulator | TableSource | type | None = None,
    *,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
) -> "Surrogate":
    """Train a surrogate of a simulator or a table, check it, and return it.

    The verdict is printed, and is in the surrogate's `metrics` with the other checks.

    source: a simulator, a Mesa model or its class, or a table as a path or DataFrame. By default,
        the config's simulator.
    edges, cells: a table's edge list, and its table of cells.
    config: a preset's name, a YAML file, or a dictionary such as `{"model.head": "direct"}`.
    seed: in place of the config's.
    out: a folder for the model, the metrics and a report.
    resume: go on from the checkpoint in `out`.
    overwrite: replace an earlier run in `out`.
    """
    settings = settings_of("train", config, seed)
    require(out is not None or not resume, "To resume, give the run's folder as `out`.")
    if place_in(settings.training).is_launched:
        from gdn.training.worker import join_launched_processes

        join_launched_processes(settings.training)  # Only the first process returns.
    if settings.model.without:
        from gdn.mechanisms.table import check_names  # Late: it loads torch.

        check_names(settings.model)
    if settings.training.accelerator == "gpu":
        from gdn.nn.devices import device_of  # Late: it loads torch.

        device_of("gpu")  # Refuse before any data is made.
    with (
        nullcontext() if out is None else locked_folder(Path(out)),
        within(budget_of(settings.training.seconds)),
        parts(PARTS_OF_AN_ATTEMPT | ({} if out is None else {"writing the report": 1})),
    ):
        model, print_summary = _fit(
            source, settings, edges=edges, cells=cells, out=out, resume=resume, overwrite=overwrite
        )
    print_summary()
    return model


def _fit(
    source: Any,
    settings: Config,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None,
    out: Folder,
    resume: bool,
    overwrite: bool,
) -> tuple["Surrogate", Callable[[], None]]:
    settings = _without_unused_simulator(settings, source)
    source = _as_simulator(source, settings)
    check_events(source, settings)
    if isinstance(source, Simulator):
        require(edges is None, "Edges belong to a table; a simulator has its own graph.")
        require(cells is None, "Cells belong to a table; a simulator has its own in its schema.")
        note_unused(settings, SIMULATOR_IGNORES, by="a training on a simulator")
        settings = adjust_config_for_mesa(source, with_runs_as_given(source, settings))
        with share_of_time(DATA_SHARE):
            settings = with_affordable_runs(source, settings)
    else:
        note_unused(settings, TABLE_IGNORES, by="a training on a table")
    folder = None
    if out is not None:
        folder = RunFolder(
            path=Path(out), resume=resume, overwrite=overwrite, inputs=[source, edges, cells]
        )
        folder.check()
        folder.check_config(settings)
        settings = folder.config_when_begun(settings)
    checkpoint = None if out is None else Path(out) / CHECKPOINT
    resumes = resume and checkpoint is not None and checkpoint.exists()
    method = config_to_resume(settings, checkpoint) if checkpoint and resumes else settings
    with share_of_time(DATA_SHARE if isinstance(source, Simulator) else GAPS_SHARE):
        origin = _opened(source, method, edges=edges, cells=cells)
    if folder:
        folder.begin(settings)
    tracker = Tracker(
        settings.wandb,
        folder.path if folder else None,
        to_dict(settings, TRAINING_SECTIONS),
        resumes=resumes,
    )
    with closing(tracker), on_idle_core(settings):
        # These load torch and Lightning, which takes seconds. Mistakes are reported before.
        from gdn.api.publishing import publish

        attempts = Attempts(config=method, folder=folder, tracker=tracker, resumes=resumes)
        if isinstance(origin, MesaSimulator):
            name, (model, assessment) = simulator_name(method), attempts.of_mesa_model(origin)
        else:
            name, (model, assessment) = origin.name, attempts.by_whole_steps(origin)
        assessment = _with_cuts_noted(model, assessment, says_so=folder is None)
        model.metrics = plain(
            {**assessment.metrics(), "mechanisms": model.mechanisms, **model.metrics}
        )
        if folder:
            model.save(folder.path / MODEL)
            if not model.stages:  # It has learned by events, and was not saved before.
                folder.write_config(model.config)
        with on_device(model, settings):
            print_summary = publish(
                model,
                assessment,
                model.metrics,
                source_name=name,
                folder=folder.path if folder else None,
                tracker=tracker,
            )
    return model, print_summary


def _with_cuts_noted(
    model: "Surrogate", assessment: "Assessment", *, says_so: bool
) -> "Assessment":
    """Name what the time limit has cut, in the model's metrics and the assessment's notes."""
    # That data is for whole steps. Events are recorded by themselves.
    cuts = sorted(present_budget().cuts - (set() if model.stages else {TRAINING_DATA}))
    if not cuts:
        return assessment
    model.metrics = {**model.metrics, "cut_short": cuts}
    note = f"The time limit cut short: {', '.join(cuts)}. More training.seconds may do better."
    if not (verdict := assessment.verdict).passed:  # Other advice would miss the likeliest cause.
        text = f"Use with care. {verdict.reasons[0]} {note}"
        verdict = replace(verdict, text=text, reasons=[*verdict.reasons, note])
        return replace(assessment, verdict=verdict)
    if says_so:
        say(f"Note: {note}")
    return replace(assessment, notes=[*assessment.notes, note])


def _without_unused_simulator(config: Config, source: Any) -> Config:
    """The config without its simulator, if a `source` takes that simulator's place.

    An import path stays beside a simulator, since that is where the simulator came from.
    """
    is_import_path = ":" in str(config.simulator.get("name"))
    if source is None or (isinstance(source, Simulator) and is_import_path):
        return config
    note_unused(config, ["simulator"], by="a training on another source")
    return replace(config, simulator={})


def _as_simulator(source: Any, config: Config) -> Simulator | TableSource:
    """A table stays as it is."""
    if source is None:
        return simulator_of(config)
    if is_mesa_model(source):
        return wrap_mesa_model(source, config)
    require(
        isinstance(source, Simulator) or not callable(source),
        "Wrap a function first: with abms.from_mesa if it makes a Mesa model, or else with "
        "abms.from_functions.",
    )
    return source


def _opened(
    source: Simulator | TableSource,
    config: Config,
    *,
    edges: EdgeSource | None,
    cells: TableSource | None,
) -> Source | MesaSimulator:
    """A Mesa model is only checked, as its data depends on how it is learned."""
    if isinstance(source, MesaSimulator):
        inner = some_names([name.partition("/")[2] for name in source.reader.inner.sources])
        require(
            has_outcomes(source.schema) or source.reader.link_sources or not inner,
            f"What varies in this model ({inner}) is in no field, so a forecast would show "
            "nothing. Give the agents a property for each number, and name those in from_mesa.",
        )
        check_plan(source, config)
        return source
    if isinstance(source, Simulator):
        return Simulated(source, config)
    return Observed(read_panel(source, config.table, edges, cells), config)
