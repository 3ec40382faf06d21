"""Recording whole runs of a wrapped Mesa model."""

from dataclasses import replace

import numpy as np

from abms.adapters.mesa.events.log import Names
from abms.adapters.mesa.events.recorder import Recorder
from abms.adapters.mesa.inner import Census, InnerState, columns_of_fields
from abms.adapters.mesa.simulator import MesaSimulator
from abms.population import Population
from abms.recording import Recording, Recordings, UnrecordableError


class Recorders:
    """Records runs for the greater of `steps`, or for the lesser once their `work` is that much.

    states: those of the first run, as they are observed.
    error: the model's own, if one has ended the last run.
    """

    def __init__(self, simulator: MesaSimulator, *, steps: tuple[int, int], work: int) -> None:
        self.simulator, self.reader, self.steps, self.work = (
            simulator,
            simulator.reader,
            steps,
            work,
        )
        self.names = Names(renamed=columns_of_fields(simulator.schema, simulator.reader.attributes))
        self.runs: list[Recording] = []
        self.states: list[Population] = []
        self.work_so_far = 0
        self.error: Exception | None = None

    def record(self, start: Population) -> Population:
        """Step the live model of one of the simulator's first states, and return its last one."""
        live, everything = start.hidden["live"][0], self._all_columns(start)
        recorder = Recorder(live.model, self.reader, self.names)
        log, (least, most), states = recorder.log, self.steps, [start]
        with recorder.watching():
            while live.time < (most if log.work < self.work else least) and not live.has_stopped:
                try:
                    with recorder.in_a_step():
                        live.step()
                except Exception as error:  # Perhaps a rare one of the model's own.
                    if not log.steps and not self.runs:
                        raise UnrecordableError(f"it raises {error!r:.100} when watched") from error
                    self.error = error
                    break
                states.append(self.simulator.read(live, states[-1]))
        self.states = self.states or [self.simulator.observe(state) for state in states]
        self.work_so_far += log.work
        if log.steps:
            start = replace(start, hidden=everything)
            self.runs.append(Recording(log=log.table(), start=start, steps=log.steps))
        return states[-1]

    def recordings(self) -> Recordings:
        return Recordings(
            runs=self.runs,
            columns=list(self.names.columns),
            labels=self.names.labels,
            callers=list(self.names.callers.numbers),
            reported=sorted(self.names.reported),
            inner=list(self.reader.inner.sources),
        )

    def _all_columns(self, start: Population) -> dict[str, np.ndarray]:
        model, census = start.hidden["live"][0].model, Census()
        census.add(model)
        unshown = census.sources.keys() - self.names.renamed.keys()
        sources = {name: census.sources[name] for name in sorted(unshown)}
        inner = InnerState(sources=sources, on_nodes=self.reader.inner.on_nodes)
        return inner.read(model, places=np.arange(start.agents), size=start.agents)
