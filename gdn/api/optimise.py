"""`gdn.optimise`."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from abms.errors import InputError, require
from gdn.api.arguments import check_can_run, settings_of
from gdn.api.results import output_folder, print_verdict, write_frame
from gdn.config.loading import ConfigSource, to_hash
from gdn.inference.setting_out import confounding_in
from gdn.inference.starts import GivenStart, StartSource
from gdn.inference.what_if.effects import cautions_about
from gdn.inference.what_if.gradients import differentiable
from gdn.inference.what_if.levers import Goal
from gdn.inference.what_if.plans import Plans
from gdn.inference.what_if.search import Search
from gdn.inference.what_if.sides import Side, in_the_simulator, runner_of
from gdn.inference.what_if.trial import Trial, rival_plans, under_plan, verdict_of
from gdn.support.files import Folder, digest, plain, write_result
from gdn.support.progress import parts
from gdn.support.result import JudgedFrame
from gdn.support.workers import WorkerPool
from gdn.surrogate.model import Surrogate
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

PLAN, METRICS = "plan.csv", "metrics.json"
AGENTS_IN_ALL_RUNS, MIN_RUNS, MAX_RUNS = 30_000, 16, 128
"""By default, a large population gets fewer runs, as its totals vary less."""


def optimise(
    model: Surrogate,
    *,
    maximise: str | None = None,
    minimise: str | None = None,
    over: str,
    budget: float | None = None,
    steps: int = 25,
    parameters: Mapping[str, float] | None = None,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The plan for the given input `over` that best serves one statistic, as `forecast` reads it.

    An input of the agents gets a value for each, which holds throughout. One of the run gets one
    for each step. They sum to at most the `budget`; for an input that is on or off, that is how
    many are on. Unless that is plain, name the class that is on, as in "arm = drug". Runs start as
    a forecast's would. The frame's `attrs` have the verdict and each plan's value, in "metrics".
    """
    check_can_run(model, needed_by="A search for a plan")
    require(isinstance(model, Surrogate), "A search for a plan needs a surrogate, from gdn.fit.")
    require((maximise is None) != (minimise is None), "Give one of maximise= and minimise=.")
    settings = settings_of("optimise", config, seed)
    options, sign = settings.optimisation, -1 if maximise is None else 1
    with (
        output_folder(
            out, [PLAN, METRICS], overwrite, inputs=[start, edges, cells, config]
        ) as folder,
        WorkerPool(workers=1, folder=folder) as pool,
    ):
        given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
        side = Side.of(
            runner_of(model, settings, given, varies=bool(parameters)), parameters, steps=steps
        )
        goal, plans = (
            Goal.of(side, maximise or minimise or "", options.when),
            Plans.of(side, over, budget),
        )
        differentiable(side)
        usual = np.clip(AGENTS_IN_ALL_RUNS // side.start.population.agents, MIN_RUNS, MAX_RUNS)
        runs = max(options.runs or int(usual), side.start.population.runs)
        if folder:  # Two runs stand for the model and its start.
            job = json.dumps([to_hash(settings, ["optimisation"]), str(goal), sign, over, budget])
            pool.keep_journal(digest(job, side.series(2, settings.seed)))
        with parts({"searching": 5, "deciding": 2, "checking": 2}):
            doses = Search(
                plans=plans,
                goal=goal,
                sign=sign,
                runs=runs,
                iterations=options.iterations,
                seed=settings.seed,
                journal=pool.journal,
            ).best()

            rivals, table = rival_plans(plans, doses, settings.seed), plans.table(doses)
            ours, theirs, notes = (
                Trial.of(side, goal, rivals, runs=runs, seed=settings.seed),
                None,
                [],
            )
            try:
                if options.simulator_runs and (true := in_the_simulator(side, settings, given)):
                    true_goal = Goal.of(true, goal.statistic, goal.when)
                    theirs = Trial.of(
                        true, true_goal, rivals, runs=options.simulator_runs, seed=settings.seed
                    )
            except InputError as error:
                notes.append(f"The simulator could not check the plan. {error}")
        cautions = [
            *cautions_about(under_plan(side, table)),
            *confounding_in(model, [plans.lever.name]),
        ]
        verdict = verdict_of(plans, ours, theirs, sign=sign, cautions=cautions)
        metrics = {"verdict": asdict(verdict), "runs": runs, "warnings": [*verdict.reasons, *notes]}
        for key, trial in (("values", ours), ("values_in_simulator", theirs)):
            if trial:
                metrics[key] = plain({name: trial.value(name).mean for name in trial.series})
        if folder:  # Leaving the pool deletes its journal, so the files are written first.
            from gdn.report.what_if_pages import plan_page  # Late: it loads matplotlib.

            write_frame(folder / PLAN, table)
            write_result(folder / METRICS, metrics)
            plan_page(plans, doses, budget, (ours, theirs), verdict, notes, settings).write(folder)
        else:
            print_verdict(verdict, notes)
    result = JudgedFrame(table)
    result.attrs.update(metrics=metrics)
    return result
