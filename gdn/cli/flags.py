"""Groups of flags that several commands share. The order of adding is the order in the help."""

from gdn.cli.parser import Parser


def add_model(parser: Parser, name: str) -> None:
    """A trained surrogate. `name` is `model` if it is required, and `--model` if it is optional."""
    about = "a surrogate: a run folder, a model file, or the name of a shipped one"
    # The parser insists on a required model itself, as it may stand after a list of files.
    parser.add_argument(name, nargs="?" if name == "model" else None, metavar="MODEL", help=about)
    parser.add_argument("--graph", metavar="MODULE:NAME", help="its Graph, if that has a function")
    add_device(parser)


def add_device(parser: Parser) -> None:
    parser.add_argument(
        "--device",
        choices=["auto", "cpu", "gpu"],
        help="where a surrogate runs; auto (the default) takes a CUDA GPU if there is one",
    )


def add_out(parser: Parser, metavar: str) -> None:
    """Where the results go. `metavar` is `DIR` or `FILE`."""
    parser.add_argument("--out", metavar=metavar, help="where the results go")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def add_edges_and_cells(parser: Parser) -> None:
    parser.add_argument(
        "--edges", metavar="TABLE", help="a network: edge list, matrix, Pajek or GraphML"
    )
    parser.add_argument("--cells", metavar="TABLE", help="a table of cells, with their position")


def add_table_layout(parser: Parser) -> None:
    """How to read any table: its key columns, and its columns' names if it has no header."""
    parser.add_alias("--run", key="table.run", help="the column that tells runs apart")
    parser.add_alias("--step", key="table.step", help="the column of time")
    parser.add_alias("--agent", key="table.agent", help="the column of agents' ids")
    parser.add_alias(
        "--names", key="table.names", help="column names, for a file without them: frame,id,x,y"
    )


def add_start(parser: Parser) -> None:
    """A table of agents to begin the runs from, and how to read it."""
    parser.add_tables("--from", dest="start", help="start from its last step")
    add_edges_and_cells(parser)
    add_table_layout(parser)


def add_table_schema(parser: Parser) -> None:
    """The fields and the graph, for commands that infer them from the table and not a model."""
    parser.add_alias("--columns", key="table.columns", help="use only these columns: wealth,age")
    parser.add_alias(
        "--neighbours",
        key="table.neighbours",
        help="graph rules: grid, von-neumann, radius:R, nearest:K, same:COLUMN, everyone, none",
    )


def add_steps(parser: Parser) -> None:
    parser.add_argument("--steps", type=int, default=25, help="steps to take (default 25)")


def add_parameters(parser: Parser, flag: str, *, help: str) -> None:
    """`--set` fills the option `parameters`, and `--against-set` fills `against_parameters`."""
    name = flag.removeprefix("--").replace("set", "parameters").replace("-", "_")
    parser.add_argument(
        flag, dest=name, action="append", default=[], metavar="NAME=VALUE", help=help
    )


def add_rollout(parser: Parser, *, default_runs: int) -> None:
    """The flags of a command that runs a model and writes its trajectories to a file."""
    add_steps(parser)
    parser.add_argument(
        "--runs", type=int, default=default_runs, help=f"runs to make (default {default_runs})"
    )
    add_parameters(parser, "--set", help="a run parameter's value")
    add_out(parser, "FILE")
    parser.add_argument(
        "--summary", metavar="FILE", help="for means and 90%% bands; needs no --out"
    )
    parser.add_argument("--out-edges", metavar="FILE", help="where every step's edges go")
    parser.add_argument("--out-cells", metavar="FILE", help="where every step's cells go")
    parser.add_argument("--max-agents", type=int, metavar="N", help="stop if a run grows past this")
    parser.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on")


def add_parallel_job(parser: Parser) -> None:
    """The flags of a command that spreads many runs of a simulator or surrogate over workers."""
    add_model(parser, "--model")
    add_start(parser)
    add_out(parser, "DIR")
    parser.add_argument("--workers", type=int, help="processes to use (default: one per core)")
    parser.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to use instead")


def add_earlier_runs(parser: Parser) -> None:
    parser.add_tables(
        "--earlier-runs", help="parameters and totals of runs made beforehand, for an emulator"
    )
