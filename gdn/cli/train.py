"""`gdn train`: learn a surrogate of a simulator or a table."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import gdn
from abms.errors import require
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser

if TYPE_CHECKING:
    from gdn.api.run_folder import RunFolder
    from gdn.surrogate.model import Surrogate

DEFAULT_PRESET = "predator-prey/psi1"
FORECAST_RUNS = 10


def add_arguments(parser: Parser) -> None:
    parser.add_tables("--data", help="learn from this table of agents over time")
    flags.add_edges_and_cells(parser)
    flags.add_table_layout(parser)
    flags.add_table_schema(parser)
    parser.add_alias("--wandb", key="wandb.mode", help="offline (default), online or off")
    flags.add_device(parser)
    flags.add_out(parser, "DIR")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    parser.add_argument("--forecast", type=int, metavar="STEPS", help="then write DIR/forecast.csv")


def run(options: Options) -> None:
    if options.config is None:
        options.config = _implied_config(options)
    config = options.resolve_config()
    if options.overrides.get("wandb.mode") == "offline":
        os.environ.pop("WANDB_MODE", None)  # What was typed comes before the environment.
    folder = _run_folder(options, Path(options.out or _default_folder(options)))
    if options.forecast is not None:
        require(options.forecast >= 0, "--forecast takes a number of steps, 0 or more.")
    folder.check_forecast(is_wanted=options.forecast is not None)

    model = gdn.fit(
        options.data,
        edges=options.edges,
        cells=options.cells,
        config=config,
        out=folder.path,
        resume=options.resume,
        overwrite=options.overwrite,
    )
    if options.forecast is not None:
        _write_forecast(
            model.to(config.training.accelerator),
            folder.path,
            steps=options.forecast,
            seed=config.seed,
        )


def _write_forecast(model: "Surrogate", folder: Path, *, steps: int, seed: int) -> None:
    """Write a forecast into the run folder, with its edges and cells if they change."""
    from gdn.api.run_folder import FORECAST, FORECAST_CELLS, FORECAST_EDGES

    kinds = {mechanism["kind"] for mechanism in model.mechanisms}
    out = folder / FORECAST
    edges = folder / FORECAST_EDGES if "links" in kinds else None
    cells = folder / FORECAST_CELLS if model.schema.changing_cells else None
    gdn.forecast(
        model, steps=steps, runs=FORECAST_RUNS, seed=seed, out=out, out_edges=edges, out_cells=cells
    )
    print(f"Forecast: {', '.join(str(path) for path in (out, edges, cells) if path)}")


def _run_folder(options: Options, path: Path) -> "RunFolder":
    from gdn.api.run_folder import RunFolder  # Late: it loads NumPy.

    return RunFolder(
        path=path,
        resume=options.resume,
        overwrite=options.overwrite,
        inputs=[options.data, options.edges, options.cells],
    )


def _implied_config(options: Options) -> str | None:
    """What stands in for a missing `--config`.

    That is the config of the run being resumed, or a preset if nothing else says what to learn.
    """
    if options.resume and options.out:
        saved_config = _run_folder(options, Path(options.out)).config_to_resume
        if saved_config is not None:
            return str(saved_config)
    if options.data or options.overrides.get("simulator.name"):
        return None
    return DEFAULT_PRESET


def _default_folder(options: Options) -> Path:
    """A folder in `runs`, named after the table, the config or the simulator's module."""
    simulator_module = options.overrides.get("simulator.name", "").partition(":")[0]
    source = options.data or options.config or simulator_module
    source = source[0] if isinstance(source, list) else source
    name = Path(source).stem if Path(source).exists() else source.replace("/", "-")
    return Path("runs") / name
