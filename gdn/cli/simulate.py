"""`gdn simulate`: run a simulator, and write its trajectories."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser
from gdn.config.simulators import simulator_of


def add_arguments(parser: Parser) -> None:
    flags.add_rollout(parser, default_runs=1)


def run(options: Options) -> None:
    config = options.resolve_config()
    simulator = simulator_of(config)
    out = options.output_file()
    gdn.forecast(simulator, seed=config.seed, out=out, **options.rollout_arguments)
    print("Trajectories:", ", ".join(str(each) for each in (out, options.summary) if each))
