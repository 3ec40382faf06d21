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
    compared, scale = emulator.accuracy.is_left_out, alone.real.scale
    with_them, without = (
        ((each.left_out[compared] / scale) ** 2).mean(axis=(1, 2)) for each in (emulator, alone)
    )
    # A process alone has chosen its kernels with the left-out runs in view, so it must win clearly.
    is_worse = (with_them - without).mean() > 2 * (with_them - without).std() / np.sqrt(
        len(without)
    )
    notes = []
    if (
        emulator.agents
        and (shaping := emulator.agents.starts.shaping)
        and not config.emulation.starts
    ):
        notes.append(
            f"The start depends on {', '.join(shaping)}. If the model is quick to set up, "
            "emulation.starts 200 can make a surrogate of its agents more exact."
        )
    if not is_worse:
        return emulator, notes
    return alone, [
        "A surrogate of the agents did worse than the totals alone, and is not used.",
        *notes,
    ]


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
