"""`gdn compare`: the effect of one plan or set of parameters against another."""

import gdn
from gdn.cli import flags
from gdn.cli.options import Options, parameter_values
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    flags.add_model(parser, "model")
    parser.needs_model = False  # Without one, the config's simulator is compared.
    flags.add_start(parser)
    for prefix, side in (("", "with the change"), ("against-", "to set that against")):
        parser.add_argument(f"--{prefix}plan", metavar="TABLE", help=f"the given inputs {side}")
        flags.add_parameters(parser, f"--{prefix}set", help=f"a parameter's value {side}")
    flags.add_steps(parser)
    parser.add_argument("--runs", type=int, default=100, help="pairs of runs (default 100)")
    parser.add_argument(
        "--simulator-runs", type=int, default=20, help="pairs that check a surrogate (default 20)"
    )
    flags.add_out(parser, "FILE_OR_DIR")


def run(options: Options) -> None:
    config = options.resolve_config()
    names = "plan against_plan steps runs simulator_runs start edges cells out overwrite".split()
    effects = gdn.compare(
        options.load_surrogate() if options.model else None,
        parameters=parameter_values(options.parameters),
        against_parameters=parameter_values(options.against_parameters),
        config=config,
        **{name: vars(options)[name] for name in names},
    )
    if options.out is None:
        print(effects.groupby("statistic", sort=False).tail(1).to_string(index=False))
