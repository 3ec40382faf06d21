"""`gdn.evaluate`."""

from pathlib import Path
from typing import Any

from abms import Simulator
from abms.adapters.mesa.kinds import refuse_unwrapped_mesa
from abms.errors import require
from abms.graphs.rules import FunctionRule
from gdn.api.arguments import settings_of
from gdn.api.publishing import publish
from gdn.api.results import output_folder
from gdn.api.run_folder import METRICS
from gdn.api.sources import simulator_name
from gdn.config.loading import ConfigSource
from gdn.config.sections import Config
from gdn.config.simulators import simulator_of
from gdn.data.from_tables import transitions_of
from gdn.evaluation.against_simulator import against_simulator
from gdn.evaluation.against_table import against_unseen_rows
from gdn.support.files import Folder, plain
from gdn.support.progress import parts
from gdn.support.result import Result
from gdn.surrogate.model import Surrogate
from gdn.surrogate.observations import check_complete, read_observed
from gdn.tables.gaps import filled
from gdn.tables.networks.edge_tables import EdgeSource
from gdn.tables.reading import TableSource


def evaluate(
    model: Surrogate,
    source: Simulator | TableSource | None = None,
    *,
    edges: EdgeSource | None = None,
    cells: TableSource | None = None,
    config: ConfigSource = None,
    seed: int | None = None,
    out: Folder = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Run the full protocol against a simulator, or score a table, and return the metrics.

    Without a `source`, it is the built-in simulator that the model learned from. `config` goes
    on top of the model's own. Of a table, only rows that the model has not learned from are
    scored; for its training table, that is the held-out part, with the model from before its refit.
    """
    require(
        isinstance(model, Surrogate),
        "gdn.evaluate needs a surrogate first, from gdn.fit(...) or gdn.load(path), and then the "
        f"simulator or table to compare it with; got {model!r:.60}.",
    )
    refuse_unwrapped_mesa(source)
    settings = settings_of("evaluate", config, seed, model.config)
    if source is None:
        source = _builtin_simulator(settings)
    with (
        output_folder(out, [METRICS], overwrite, inputs=[source, edges, cells, config]) as folder,
        parts({"checking": 5} | ({"writing the report": 1} if folder else {})),
    ):
        if isinstance(source, Simulator):
            if any(rule.function is None for rule in model.graph.rules_of(FunctionRule)):
                model = model.with_graph(source.graph)
            assessment = against_simulator(model, source, settings, full=True)
            name = simulator_name(settings)
        else:
            panel = filled(read_observed(model, source, edges, settings.table, cells=cells))
            for block in transitions_of(panel, panel.known):
                check_complete(panel, block.states)
            assessment = against_unseen_rows(model, panel, settings)
            name = Path(panel.name).name
        of_model = {"mechanisms": model.mechanisms, "seconds": model.metrics.get("seconds", {})}
        metrics = plain({**assessment.metrics(), **of_model})
        print_summary = publish(model, assessment, metrics, source_name=name, folder=folder)
    print_summary()
    return Result.of("Evaluation", metrics)


def _builtin_simulator(config: Config) -> Simulator:
    name = str(config.simulator.get("name") or "")
    require(name, "Give the simulator or table to compare with, as source=.")
    require(
        ":" not in name,
        f"A model file never runs code. To compare with '{name}', pass it as source=.",
    )
    return simulator_of(config)
