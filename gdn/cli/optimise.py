"""`gdn optimise`: the plan that best serves a goal within a budget."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options, parameter_values
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    flags.add_model(parser, "model")
    for goal in ("maximise", "minimise"):
        parser.add_argument(f"--{goal}", metavar="STATISTIC", help=f"what to {goal}")
    parser.add_argument("--over", metavar="COLUMN", help="the given input to plan")
    parser.add_argument(
        "--budget", type=float, metavar="N", help="the most that it sums to, or how many get it"
    )
    flags.add_start(parser)
    flags.add_steps(parser)
    flags.add_parameters(parser, "--set", help="a run parameter's value")
    flags.add_out(parser, "DIR")


def run(options: Options) -> None:
    config = options.resolve_config()
    options.require_flags("over", "out")
    names = "maximise minimise over budget steps start edges cells out overwrite".split()
    arguments = {name: vars(options)[name] for name in names}
    model = options.load_surrogate()
    gdn.optimise(model, parameters=parameter_values(options.parameters), config=config, **arguments)
