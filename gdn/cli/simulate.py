"""`gdn simulate`."""

import gdn
from gdn.cli.options import Options, Parser, parameter_values
from gdn.config.simulators import simulator_of

SECTIONS = ("simulator",)


def add_arguments(parser: Parser) -> None:
    parser.add_rollout_flags(runs=1)


def run(options: Options) -> None:
    config = options.settings()
    simulator, out = simulator_of(config), options.free_file()
    size = {"steps": options.steps, "runs": options.runs, "cluster": options.cluster}
    gdn.forecast(
        simulator, parameters=parameter_values(options.set), seed=config.seed, out=out, **size
    )
    print(f"Trajectories: {out}")
