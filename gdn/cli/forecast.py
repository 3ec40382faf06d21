"""`gdn forecast`: roll out a trained surrogate, and write its trajectories."""

from dataclasses import replace

import gdn
from abms.errors import require
from gdn.cli import flags
from gdn.cli.options import Options
from gdn.cli.parser import Parser


def add_arguments(parser: Parser) -> None:
    flags.add_model(parser, "model")
    flags.add_start(parser)
    parser.add_argument("--plan", metavar="TABLE", help="future values of the given inputs")
    parser.add_argument(
        "--size", type=float, nargs="+", help="the table's world, if not the model's"
    )
    flags.add_rollout(parser, default_runs=10)


def run(options: Options) -> None:
    config = options.resolve_config()
    from gdn.support.files import model_file  # Late: it loads NumPy.

    tables = [options.start, options.edges, options.cells, options.plan]
    out = options.output_file(inputs=[model_file(options.model), *tables])
    model = options.load_surrogate()
    if options.size:
        require(options.start, "--size needs a starting state in that world: add --from.")
        space = model.schema.space
        resized_space = replace(space, size=options.size) if space else None
        model = model.with_space(resized_space)
    start = options.start
    if "simulator.name" in options.overrides:
        from gdn.inference.starts import GivenStart, named_simulator  # Late: it loads pandas.

        require(start is None, "Give only one of --from and --simulator.")
        start = named_simulator(model, config, GivenStart())
    gdn.forecast(
        model,
        start=start,
        edges=options.edges,
        cells=options.cells,
        plan=options.plan,
        seed=config.seed,
        config=config,
        out=out,
        **options.rollout_arguments,
    )
    print("Forecast:", ", ".join(str(each) for each in (out, options.summary) if each))
