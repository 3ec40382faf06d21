"""Recorded runs of a live model: as many as the user asks for, or as are quick to record."""

from abms import Population
from abms.adapters.mesa.events.runs import Recorders
from abms.adapters.mesa.simulator import MesaSimulator
from abms.recording import Recordings
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.sections import Config, RamificationConfig
from gdn.config.unused import users_keys
from gdn.support.budget import note_cut, seconds_left
from gdn.support.progress import bar
from gdn.support.streams import Stream

MAX_WORK = 6_000_000
"""Runs are recorded for about as long as so many reads take, which is 10 to 20 s on a laptop."""
MAX_RUNS = 256
MIN_RUNS = 2
MIN_RUNS_OF_A_BOX = 16
LONGER = 2
"""If it is cheap, a run is recorded for so many times its steps, as forecasts go on from there."""


def recorded(simulator: MesaSimulator, config: Config) -> tuple[Recordings, list[Population]]:
    """The recordings, and the states of the first run up to the config's last step."""
    data, given = config.ramification, set(users_keys(config))
    rng, box = (
        stream(config.seed, Stream.MAIN_BRANCH),
        Box.of(data.box, simulator, "ramification.box"),
    )
    least = MIN_RUNS_OF_A_BOX if box.names else MIN_RUNS
    steps = data.steps * (1 if data.steps != RamificationConfig().steps else LONGER)
    recorders = Recorders(simulator, steps=(data.steps, steps), work=MAX_WORK // least)
    recorders.record(simulator.initial(1, rng, box.named(box.spread(1, rng))))
    runs = data.runs * data.branches
    if given.isdisjoint({"ramification.runs", "ramification.branches"}):
        runs = min(max(round(MAX_WORK / max(recorders.work_so_far, 1)), least), MAX_RUNS)
    for number, point in enumerate(bar(box.spread(runs - 1, rng) if runs > 1 else [], "recording")):
        if not seconds_left() and 1 + number >= max(MIN_RUNS, least // 2):
            note_cut("the recorded runs")
            break
        recorders.record(simulator.initial(1, rng, box.named(point[None])))
    return recorders.recordings(), recorders.states[: data.steps + 1]
