"""`gdn.animate`."""

from collections import deque
from collections.abc import Mapping

from abms import Population, Simulator
from abms.errors import require
from abms.simulator import run, stream
from gdn.api.arguments import check_can_run
from gdn.config.sections import Config
from gdn.evaluation.ensembles.plan import state_for
from gdn.evaluation.ensembles.snapshots import record_snapshots
from gdn.inference.stand_in import StandIn, started
from gdn.inference.starts import GivenStart, StartSource
from gdn.report.page import Animation
from gdn.report.scenes import animate_runs, can_be_drawn
from gdn.support.progress import say
from gdn.support.streams import Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.same_fields import check_same_fields


def animate(
    model: Simulator,
    *,
    beside: Simulator | None = None,
    start: StartSource | None = None,
    steps: int = 25,
    parameters: Mapping[str, float] | None = None,
    colour: str | None = None,
    seed: int = 0,
) -> Animation:
    """One run on its grid, plane or network. A notebook shows it, and `save` writes a GIF.

    beside: a simulator to show beside a surrogate. Both then begin from one state that it draws.
    start: where the run begins, as in `forecast`.
    colour: the field to colour agents by.
    """
    check_can_run(model, needed_by="An animation")
    if beside is not None:
        check_can_run(beside, needed_by="An animation")
    require(steps >= 1 and seed >= 0, "Steps must be 1 or more, and the seed 0 or more.")
    require(can_be_drawn(model.schema, model.graph), "This model has no space or network to draw.")
    if beside is not None:
        check_same_fields(simulator=beside.schema, surrogate=model.schema)
    require(beside is None or start is None, "With beside=, that simulator draws the start.")
    source = beside or started(model, Config(), GivenStart(source=start), goes_on=not parameters)
    warnings = source.warnings(varied=parameters or {}) if isinstance(source, StandIn) else []
    if isinstance(model, LearnedSimulator) and model.verdict_warning:
        warnings.append(model.verdict_warning)
    for warning in warnings:
        say(f"Warning: {warning}")
    rng = stream(seed, Stream.FORECAST)
    first = source.initial(1, rng, parameters)
    sides = {"surrogate" if isinstance(model, LearnedSimulator) else "model": model}
    runs: dict[str, dict[int, Population]] = {"simulator": {}} if beside else {}
    # The simulator goes last, as its run may modify the starting state.
    for side, stepper in (sides | ({"simulator": beside} if beside else {})).items():
        populations = run(stepper, state_for(stepper, beside or model, first), steps, rng)
        deque(record_snapshots(populations, runs.setdefault(side, {}), steps=steps), maxlen=0)
    return animate_runs(model.schema, model.graph, runs, colour=colour)
