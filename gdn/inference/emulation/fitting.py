"""Adding the agents' surrogate to an emulator, if that predicts the real runs better."""

from collections.abc import Sequence

import numpy as np

from abms.errors import InputError, require
from abms.recording import UnrecordableError
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.inference.emulation.emulator import CheckedAgents, Emulator
from gdn.inference.emulation.runs import RealRun
from gdn.support.streams import Stream

MIN_WATCHED_RUNS = 5
CHECKING_RUNS = 768
"""The surrogate makes about so many runs at the real runs' points, within `DRAWS` at each."""
DRAWS = (4, 32)


def with_agents(
    alone: Emulator, runs: Sequence[RealRun], config: Config
) -> tuple[Emulator, list[str]]:
    """The better emulator, which may be the Gaussian process `alone`, and notes for the user.

    runs: those that its first real totals come from.
    """
    watched = [
        number
        for number, run in enumerate(runs)
        if run.states or (run.recordings and run.recordings.runs)
    ]
    if len(watched) < MIN_WATCHED_RUNS:
        return alone, []
    try:
        emulator = _on_agents(alone, runs, np.array(watched), config)
    except (UnrecordableError, InputError) as error:
        return alone, [f"The agents gave no surrogate, so the totals stand alone: {error}"]
    assert emulator.agents is not None
    notes, shaping = [], emulator.agents.starts.shaping
    if shaping and not config.emulation.starts:
        notes.append(
            f"The start depends on {', '.join(shaping)}. If the model is quick to set up, "
            "emulation.starts 200 can make a surrogate of its agents more exact."
        )
    if not _is_clearly_worse(emulator, alone):
        return emulator, notes
    dropped = "A surrogate of the agents did worse than the totals alone, and is not used."
    return alone, [dropped, *notes]


def _is_clearly_worse(emulator: Emulator, alone: Emulator) -> bool:
    """By two standard errors, as the process `alone` chose its kernels with all runs in view."""
    compared, scale = emulator.accuracy.is_left_out, alone.real.scale
    own, of_process = (
        ((each.left_out[compared] / scale) ** 2).mean(axis=(1, 2)) for each in (emulator, alone)
    )
    excess = own - of_process
    return bool(excess.mean() > 2 * excess.std() / np.sqrt(len(excess)))


def _on_agents(
    alone: Emulator, runs: Sequence[RealRun], watched: np.ndarray, config: Config
) -> Emulator:
    from gdn.inference.emulation.agents import AgentTotals, learned_from  # Late: it loads torch.

    question, real = alone.question, alone.real
    fitted = learned_from([runs[number] for number in watched], question, config)
    rng = stream(config.seed, Stream.EMULATION_CHECKS)
    draws = int(np.clip(CHECKING_RUNS // len(real.points), *DRAWS))

    def runs_at(numbers: np.ndarray, agents: AgentTotals) -> np.ndarray:
        totals = agents(real.points[numbers].repeat(draws, axis=0), rng, avoids_own_start=True)
        require(np.isfinite(totals).all(), "a statistic of its runs is not a finite number.")
        return totals[:, real.steps].reshape(len(numbers), draws, *real.values.shape[1:])

    of_all = runs_at(np.arange(len(real.points)), fitted.to_all)
    without_own, is_left_out = of_all.copy(), ~np.isin(np.arange(len(of_all)), watched)
    for numbers, agents in fitted.left_out:
        without_own[watched[numbers]] = runs_at(watched[numbers], agents)
        is_left_out[watched[numbers]] = True
    checked = CheckedAgents(
        agents=fitted.to_all, of_all=of_all, without_own=without_own, is_left_out=is_left_out
    )
    return Emulator.of(question, real, checked)
