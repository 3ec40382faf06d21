"""`gdn.sweep`."""

import base64
from dataclasses import asdict

import pandas as pd

from gdn.api.arguments import settings_of
from gdn.api.emulation import files_of, model_and_job, parts_after_emulator, publish, with_emulation
from gdn.api.hardware import workers_for
from gdn.api.results import output_folder, write_frame
from gdn.config.loading import ConfigSource
from gdn.inference.stand_in import Model, started_if_simulator
from gdn.inference.starts import GivenStart, StartSource
from gdn.inference.sweep import sweep_of
from gdn.report.sweep_page import sweep_figure, sweep_page
from gdn.support.files import Folder, atomic, plain, write_result
from gdn.support.result import JudgedFrame
from gdn.support.workers import WorkerPool
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource

TABLE, FIGURE, METRICS = "sweep.csv", "sweep.png", "metrics.json"


class _SweepFrame(JudgedFrame):
    """A notebook shows its figure too."""

    def _repr_html_(self) -> str:
        image = base64.b64encode(self.attrs["figure"]).decode()
        return f'<img src="data:image/png;base64,{image}">' + super()._repr_html_()


def sweep(
    model: Model | None = None,
    *,
    start: StartSource | None = None,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    earlier_runs: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """The model's statistics against one or two `sweep.parameters`, as `sweep.csv` holds them.

    Runs lie from `low` to `high`, and their `mean` from `mean_low` to `mean_high`. The frame's
    `attrs` have the verdict in "metrics", and a PNG in "figure". The arguments are `calibrate`'s.
    """
    settings = with_emulation(settings_of("sweep", config, seed), earlier_runs)
    given = GivenStart(source=start, edges=edges, cells=cells, options=settings.table)
    inputs = [start, edges, cells, earlier_runs, config]
    files = [TABLE, FIGURE, METRICS, *files_of(settings)]
    with (
        output_folder(out, files, overwrite, inputs=inputs) as folder,
        WorkerPool(workers_for(model, workers), cluster, folder) as pool,
    ):
        model, job = model_and_job(
            model, settings, section="sweep", earlier_runs=earlier_runs, pool=pool, out=folder
        )
        with parts_after_emulator(job, {"simulating": 1}):
            result = sweep_of(started_if_simulator(model, settings, given), settings, pool, job)
        metrics = {"verdict": asdict(result.verdict), "runs": result.runs}
        metrics |= plain(publish(result.emulation, folder))
        figure = sweep_figure(result)
        if folder:  # Leaving the pool deletes its journal, so the files are written first.
            write_frame(folder / TABLE, result.table)
            with atomic(folder / FIGURE) as scratch:
                scratch.write_bytes(figure)
            write_result(folder / METRICS, metrics)
            sweep_page(result, figure, settings).write(folder)
        else:
            print(result.verdict.text)
    table = _SweepFrame(result.table)
    table.attrs.update(metrics=metrics, figure=figure)
    return table
