"""`gdn train`."""

from pathlib import Path

import gdn
from abms.errors import require
from gdn.cli.options import Options, Parser
from gdn.config.sections import TRAINING_SECTIONS

SECTIONS = TRAINING_SECTIONS
DEFAULT_PRESET = "predator-prey/psi1"


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--data", metavar="TABLE", help="learn from this table of agents over time")
    parser.add_table_flags(inferred=True)
    parser.key_flag("--wandb", "wandb.mode", "offline (default), online or off")
    parser.add_out("DIR")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    parser.add_argument("--forecast", type=int, metavar="STEPS", help="then write DIR/forecast.csv")


def run(options: Options) -> None:
    own = options.overrides.get("simulator.name", "")
    if options.config is None:
        saved = Path(options.out or "") / "config.yaml"
        if options.resume and options.out and saved.is_file():
            options.config = str(saved)
        elif not options.data and not own:
            options.config = DEFAULT_PRESET
    config, name = options.settings(), str(options.data or options.config or own.split(":")[0])
    out = options.out or Path("runs") / (
        Path(name).stem if Path(name).exists() else name.replace("/", "-")
    )
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    require((options.forecast or 0) >= 0, "--forecast takes a number of steps, 0 or more.")
    model = gdn.fit(options.data, edges=options.edges, config=config, out=out, **flags)
    if options.forecast is not None:
        path = Path(out) / "forecast.csv"
        gdn.forecast(model, steps=options.forecast, runs=10, seed=config.seed, out=path)
        print(f"Forecast: {path}")
