"""A whole run, for Python and the command line alike: data, training, evaluation, report."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abms.errors import require
from abms.graphs.rules import FunctionRule
from abms.simulator import Simulator
from gdn.config.loading import ConfigSource, load_config, seeded, to_dict, to_yaml
from gdn.config.sections import TRAINING_SECTIONS, Config
from gdn.config.simulators import simulator_of
from gdn.data.splitting import split
from gdn.data.training_data import TrainingData, check_plan, from_simulator
from gdn.support.files import MODEL, REPORT, Folder, claim_folder, plain, write_result, write_text
from gdn.support.progress import say
from gdn.tables.panel import read_panel
from gdn.tables.reading import TableSource
from gdn.training.tracking import Tracker

if TYPE_CHECKING:
    from gdn.evaluation.assessment import Assessment
    from gdn.surrogate.model import Surrogate

CONFIG, CHECKPOINT, METRICS = "config.yaml", "checkpoint.safetensors", "metrics.json"
Assess = Callable[["Surrogate"], "Assessment"]


def fit(
    source: Simulator | TableSource | None = None,
    *,
    edges: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    resume: bool = False,
    overwrite: bool = False,
) -> "Surrogate":
    """Train a surrogate of a simulator or a table, check it, and return it.

    Without a `source`, the config names the simulator. `config` is a preset's name, a YAML file,
    or a dictionary such as `{"model.head": "direct"}`. The checks end up in the surrogate's
    `metrics`. With `out`, that folder gets the model, the metrics and a report.
    """
    settings = load_config(config, seeded(seed))
    folder = Path(out) if out is not None and _is_first_process() else None
    require(out is not None or not resume, "To resume, give the run's folder as `out`.")
    if folder:
        _check_folder(folder, resume, overwrite)
    if source is None or isinstance(source, Simulator):
        require(edges is None, "Edges belong to a table; a simulator has its own graph.")
        if source is not None and ":" not in str(settings.simulator.get("name")):
            settings = replace(settings, simulator={})
        name = str(settings.simulator.get("name") or "your simulator")
        data, assess = _simulated(source or simulator_of(settings), settings)
    else:
        settings = replace(settings, simulator={})
        name, data, assess = _observed(source, edges, settings)
    if folder:
        claim_folder(folder, [], overwrite)
        if not resume or not (folder / CHECKPOINT).exists():
            for stale in (METRICS, REPORT, CHECKPOINT, MODEL):
                (folder / stale).unlink(missing_ok=True)
            write_text(folder / CONFIG, to_yaml(settings, TRAINING_SECTIONS))
    tracker = Tracker(settings.wandb, folder, to_dict(settings, TRAINING_SECTIONS))
    try:
        from gdn.training.fitting import train

        checkpoint = None if out is None else Path(out) / CHECKPOINT
        model = train(data, settings, checkpoint=checkpoint, resume=resume, log=tracker.log)
        if folder:
            model.save(folder / MODEL)  # Before the evaluation, which can fail or be stopped.
            write_text(folder / CONFIG, to_yaml(settings, TRAINING_SECTIONS))
        found = assess(model)
        model.metrics = plain({**found.metrics, **model.metrics})
        if folder:
            model.save(folder / MODEL)
            _publish(f"Surrogate of {name}", model, found, model.metrics, folder, tracker)
    finally:
        tracker.close()
    return model


def evaluate(
    model: "Surrogate",
    source: Simulator | TableSource | None = None,
    *,
    edges: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Run the full protocol against a simulator, or score a table, and return the metrics.

    Without a `source`, it is the built-in simulator that the model learned from. `config` goes
    on top of the model's own. A table is scored on the part that `fit` holds out.
    """
    settings = load_config([model.config, config], seeded(seed))
    name = str(settings.simulator.get("name") or "")
    if source is None:
        require(
            name, "Give the simulator or table to compare with: --simulator module:name or --data."
        )
        require(
            ":" not in name,
            f"A model file never runs code. To compare with '{name}', pass --simulator {name}.",
        )
        source = simulator_of(settings)
    if out is not None:
        claim_folder(Path(out), [METRICS, REPORT], overwrite)
    if isinstance(source, Simulator):
        from gdn.evaluation.assessment import against_simulator

        if any(rule.function is None for rule in model.graph.rules_of(FunctionRule)):
            model = replace(model, graph=source.graph)
        found = against_simulator(model, source, settings, full=True)
    else:
        from gdn.evaluation.assessment import against_data
        from gdn.surrogate.observations import check_complete, read_observed

        panel = read_observed(model, source, edges, settings.table)
        data, test, part = split(panel, settings)
        for block in (*data.training, *data.validation, *test):
            check_complete(panel, block.states)
        found = against_data(model, [*data.training, *data.validation], test, part, settings.seed)
        name = Path(panel.name).name
    metrics = plain({**found.metrics, "seconds": model.metrics.get("seconds", {})})
    if out is not None:
        _publish(f"Surrogate of {name or 'your simulator'}", model, found, metrics, Path(out), None)
    return metrics


def _is_first_process() -> bool:
    """Under Lightning's DDP the whole program runs in each process, and one writes."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def _check_folder(folder: Path, resume: bool, overwrite: bool) -> None:
    require(not folder.is_file(), f"{folder} is a file; --out takes a folder.")
    require(
        overwrite or not (folder / METRICS).exists(),
        f"{folder} holds a finished run. Choose another --out, or add --overwrite.",
    )
    require(
        overwrite or resume or not any((folder / name).exists() for name in (CHECKPOINT, MODEL)),
        f"{folder} holds an unfinished run. Add --resume to go on, or --overwrite to start again.",
    )


def _simulated(simulator: Simulator, config: Config) -> tuple[TrainingData, Assess]:
    check_plan(simulator, config)
    if not simulator.can_branch:
        plan = config.ramification
        say(f"Learning from {plan.runs * plan.branches:,} independent runs instead of branches.")

    def assess(model: "Surrogate") -> "Assessment":
        from gdn.evaluation.assessment import against_simulator

        return against_simulator(model, simulator, config, full=False)

    return from_simulator(simulator, config), assess


def _observed(
    source: TableSource, edges: TableSource | None, config: Config
) -> tuple[str, TrainingData, Assess]:
    panel = read_panel(source, config.table, edges)
    say(panel.describe())
    data, test, part = split(panel, config)

    def assess(model: "Surrogate") -> "Assessment":
        from gdn.evaluation.assessment import against_data

        found = against_data(model, [*data.training, *data.validation], test, part, config.seed)
        notes = ["Agents enter in this table, but forecasts add no new ones."] * bool(
            panel.rows.enters.any()
        )
        return replace(found, description=panel.describe(), notes=notes)

    return Path(panel.name).name, data, assess


def _publish(
    title: str,
    model: "Surrogate",
    found: "Assessment",
    metrics: dict[str, Any],
    folder: Path,
    tracker: Tracker | None,
) -> None:
    from gdn.report.surrogate_page import surrogate_page

    page = surrogate_page(title, model, found)
    if tracker:
        tracker.results(metrics, {s.title.rstrip("?"): s.image for s in page.sections if s.image})
    page.write(folder)
    write_result(folder / METRICS, metrics)  # Last, as it marks the run as finished.
