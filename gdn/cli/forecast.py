"""`gdn forecast`."""

from dataclasses import replace

import gdn
from abms.errors import require
from gdn.cli.options import Options, Parser, parameter_values

SECTIONS = ("table",)


def add_arguments(parser: Parser) -> None:
    parser.add_model("model")
    parser.add_argument("--from", dest="start", metavar="TABLE", help="start from its last step")
    parser.add_table_flags()
    parser.add_argument(
        "--size", type=float, nargs="+", help="the table's world, if not the model's"
    )
    parser.add_rollout_flags(runs=10)


def run(options: Options) -> None:
    config, out = options.settings(), options.free_file()
    model = options.load_model()
    if options.size:
        require(options.start, "--size needs a starting state in that world: add --from.")
        model = model.with_space(
            model.schema.space and replace(model.schema.space, size=options.size)
        )
    gdn.forecast(
        model,
        steps=options.steps,
        runs=options.runs,
        start=options.start,
        edges=options.edges,
        parameters=parameter_values(options.set),
        seed=config.seed,
        config=config,
        out=out,
        cluster=options.cluster,
    )
    print(f"Forecast: {out}")
