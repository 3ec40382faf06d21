"""`gdn.compare`."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from abms import Simulator
from abms.errors import InputError, require
from gdn.api.arguments import settings_of
from gdn.api.results import check_outputs, output_folder, print_verdict, write_frame
from gdn.config.loading import ConfigSource
from gdn.inference.stand_in import model_or_function
from gdn.inference.starts import GivenStart, StartSource
from gdn.inference.what_if.effects import Effects, cautions_about, judged
from gdn.inference.what_if.sides import Side, in_the_simulator, runner_of
from gdn.support.files import Folder, write_result
from gdn.support.progress import add_parts, parts
from gdn.support.result import JudgedFrame
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource
from gdn.tables.writing.files import SUFFIXES

TABLE, METRICS = "effects.csv", "metrics.json"


def compare(
    model: Simulator | None = None,
    *,
    plan: TableSource | None = None,
    parameters: Mapping[str, float] | None = None,
    against_plan: TableSource | None = None,
    against_parameters: Mapping[str, float] | None = None,
    steps: int = 25,
    runs: int = 100,
    simulator_runs: int = 20,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The effect of a `plan` or of `parameters` against others, on each statistic at each step.

    The columns are `step`, `statistic`, `effect`, and `low` and `high` for its 95% interval. The
    sides share their random numbers in `runs` pairs. A side with no plan keeps the last given
    values, and one with no parameters the defaults. They start as a forecast would.

    If the surrogate's simulator is at hand, `simulator_runs` pairs of its runs check the effects.
    `out` is a table's file, or a folder for that and a report. The frame's `attrs` hold a verdict.
    """
    settings = settings_of("compare", config, seed)
    require(
        any(each is not None for each in (plan, against_plan)) or parameters or against_parameters,
        "Say what to compare: plan= or parameters=, and perhaps what to set against that.",
    )
    require(runs >= 2 and simulator_runs != 1, "An interval needs at least 2 runs.")
    subject = model_or_function(model, settings)
    if not isinstance(subject, Simulator):
        raise InputError("A comparison needs a simulator of agents, or a surrogate.")
    inputs = [start, edges, cells, plan, against_plan, config]
    file = Path(out) if out and Path(out).suffix.lower() in SUFFIXES else None
    if file:
        check_outputs(file.parent, [file.name], overwrite, inputs=inputs)
    with output_folder(None if file else out, [TABLE, METRICS], overwrite, inputs=inputs) as folder:
        given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
        runner = runner_of(subject, settings, given, varies=bool(parameters or against_parameters))
        plans, notes = (plan, against_plan), []
        sides = [
            Side.of(runner, values, steps=steps).following(source, settings)
            for values, source in zip((parameters, against_parameters), plans, strict=True)
        ]
        runs = max(runs, *(side.start.population.runs for side in sides))
        with parts({"running": 1}):
            ours, theirs = Effects.of(*sides, runs=runs, seed=settings.seed, label="running"), None
            try:
                true = [
                    in_the_simulator(side, settings, given) for side in sides if simulator_runs > 0
                ]
                if true and true[0] and true[1]:
                    one, other = (
                        true[0].following(plan, settings),
                        true[1].following(against_plan, settings),
                    )
                    add_parts({"checking": 1})
                    theirs = Effects.of(
                        one, other, runs=simulator_runs, seed=settings.seed + 1, label="checking"
                    )
            except InputError as error:
                notes.append(f"The simulator could not check the effects. {error}")
        table, verdict = judged(ours, theirs, cautions_about(*sides))
        metrics = {"verdict": asdict(verdict), "runs": runs, "warnings": [*verdict.reasons, *notes]}
        if folder:
            from gdn.report.what_if_pages import effects_page  # Late: it loads matplotlib.

            write_frame(folder / TABLE, table)
            write_result(folder / METRICS, metrics)
            choices = _in_words(plan, parameters), _in_words(against_plan, against_parameters)
            effects_page(table, choices, ours, theirs, verdict, notes).write(folder)
        else:
            print_verdict(verdict, notes)
    if file:
        write_frame(file, table)
    result = JudgedFrame(table)
    result.attrs.update(metrics=metrics)
    return result


def _in_words(plan: TableSource | None, parameters: Mapping[str, float] | None) -> str:
    parts = [f"{name} = {value}" for name, value in (parameters or {}).items()]
    if plan is not None:
        parts.append(f"the plan {Path(plan).name}" if isinstance(plan, str | Path) else "a plan")
    return " and ".join(parts) or "no change"
