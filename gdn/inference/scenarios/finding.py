"""Run a scenario search: uniform pilot runs, then SMC or a flow, then fresh runs as a test."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from abms import Simulator
from abms.adapters.series_output import NeededSteps
from abms.errors import NotANumber, require, unknown
from abms.simulator import Loss, stream
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.config.simulators import import_object
from gdn.config.unused import note_unused
from gdn.inference.ranges import search_box
from gdn.inference.scenarios import smc
from gdn.inference.scenarios.distribution import Distribution
from gdn.inference.scenarios.judgement import judge_search
from gdn.inference.scenarios.runner import Runner, ScoredRuns
from gdn.inference.scenarios.summary import LossQuantiles, SearchSummary, marginals, relative_spread
from gdn.inference.stand_in import Model, as_simulator
from gdn.support.files import plain
from gdn.support.streams import Stream
from gdn.support.workers import WorkerPool

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation
    from gdn.inference.emulation.waves import Emulating

_KEY = "scenarios.parameters"
MIN_FINITE_PILOT_RUNS = 4
"""With fewer finite losses than this, a search has nothing to start from."""


@dataclass(kw_only=True)
class ScenarioSearch:
    """The result of a scenario search.

    uniform: the pilot's runs, at uniform draws from the box.
    learned: fresh runs, at draws from `distribution`. If the model failed on them, their
        losses are NaN and they have no series.
    """

    distribution: Distribution
    summary: SearchSummary
    uniform: ScoredRuns
    learned: ScoredRuns
    emulation: "Emulation | None" = None


def run_search(
    model: Model,
    config: Config,
    loss: Loss | None,
    pool: WorkerPool,
    job: "Emulating | None" = None,
) -> ScenarioSearch:
    """Search for parameters at which `loss`, by default `scenarios.loss`, is small."""
    options = config.scenarios
    unused = ["scenarios.temperature" if options.method == "smc" else "scenarios.decay"]
    note_unused(config, unused, by=f"the method '{options.method}'")
    note_unused(config, ["scenarios.loss"] if loss else [], by="a search with loss=")
    rng = stream(config.seed, Stream.SCENARIO_SEARCH)
    needs = NeededSteps(first=0, last=options.steps)
    model = as_simulator(model, options.parameters, needs=needs, key=_KEY, config=config)
    box, cautions = search_box(model, options, _KEY)
    runner = Runner(
        model=model,
        box=box,
        loss=loss or _named_loss(model, options.loss),
        steps=options.steps,
        seed=config.seed,
        pool=pool,
    )
    emulated = None
    if job:
        from gdn.inference.scenarios.emulated import EmulatedSearch  # Loads scikit-learn.

        emulated = EmulatedSearch(runner, job)
        runner, cautions = emulated.runner, cautions + emulated.emulation.cautions

    # Twice the particles, since sequential Monte Carlo starts from the better half.
    pilot = runner.run(box.uniform(2 * options.particles, rng))
    warnings = cautions + _check_pilot(pilot, box)

    distribution: Distribution
    if options.method == "smc":
        distribution, ending = smc.search(runner, pilot, options, rng)
    else:
        from gdn.inference.scenarios import flow  # Loads torch and zuko.

        distribution, ending = flow.search(runner, pilot, options, rng)
    simulations = runner.runs_used

    points = distribution.draw(options.draws, rng)
    try:
        fresh = runner.run(points)
    except NotANumber as error:
        fresh = ScoredRuns(points=points, losses=np.full(len(points), np.nan), series={})
        warnings.append(f"The fresh runs failed: {error}")

    if emulated and fresh.finite.any():
        cautions = cautions + emulated.checked(fresh)
    verdict = judge_search(
        uniform=pilot, fresh=fresh, box=box, threshold=options.threshold, cautions=cautions
    )
    summary = SearchSummary(
        verdict=verdict,
        method=options.method,
        simulations=simulations,
        ending=ending,
        loss={
            "learned": LossQuantiles.of(fresh.finite_losses),
            "uniform": LossQuantiles.of(pilot.finite_losses),
        },
        spread=relative_spread(box, points),
        parameters=marginals(box, points),
        warnings=warnings,
    )
    distribution.summary = plain(asdict(summary))
    return ScenarioSearch(
        distribution=distribution,
        summary=summary,
        uniform=pilot,
        learned=fresh,
        emulation=emulated.emulation if emulated else None,
    )


def _named_loss(model: Simulator, name: str | None) -> Loss:
    require(name, "Name the outcome in scenarios.loss: one of the model's, or module:function.")
    name = str(name)
    if ":" in name:
        return import_object(name)
    if name not in model.losses:
        raise unknown("loss", name, model.losses)
    return model.losses[name]


def _check_pilot(pilot: ScoredRuns, box: Box) -> list[str]:
    """Warnings about losses that are not finite. Raises `NotANumber` if too few others remain."""
    if pilot.finite.all():
        return []
    failure = pilot.describe_failure(box)
    if pilot.finite.sum() < MIN_FINITE_PILOT_RUNS:
        raise NotANumber(failure)
    failed = (~pilot.finite).sum()
    return [f"{failure} It is not finite in {failed} of {len(pilot.losses)} uniform runs."]
