"""All that training gets to see, whether it came from a simulator or a table."""

from dataclasses import dataclass, replace

import numpy as np

from abms.errors import require
from abms.graphs.graph import Graph
from abms.schema import Field, Schema
from abms.simulator import Simulator, stream
from gdn.config.sections import Config
from gdn.data.ramification import Ramification, draw_start, ramify
from gdn.support.storage import check_room
from gdn.tables.naming import Start


@dataclass(frozen=True)
class TrainingData:
    """`defaults` names the parameters that are inputs. Without `validation`, training splits."""

    schema: Schema
    graph: Graph
    training: list[Ramification]
    validation: list[Ramification]
    start: Start
    defaults: dict[str, float]


def from_simulator(simulator: Simulator, config: Config) -> TrainingData:
    data, last = ramify(simulator, config.ramification, config.seed)
    box = config.ramification.box
    inputs = [name for name in box if name not in simulator.population_parameters]
    defaults = {name: float(np.clip(simulator.parameters[name], *box[name])) for name in inputs}
    if box:  # A forecast under new parameters starts where the runs start.
        last = replace(data.states.take([0]), time=0)
    start = Start.of(replace(last, parameters={}))
    return TrainingData(simulator.schema, simulator.graph, [data], [], start, defaults)


def scored_fields(simulator: Simulator, config: Config) -> list[Field]:
    names = config.evaluation.fields
    return [simulator.schema[name] for name in names] if names else simulator.schema.dynamic


def check_plan(simulator: Simulator, config: Config) -> None:
    """Refuse an evaluation that cannot be done, before any training."""
    plan = config.evaluation
    for scored in scored_fields(simulator, config):
        require(not scored.static, f"evaluation.fields: '{scored.name}' is static.")
    agents = draw_start(simulator, config.ramification, 1, stream(0)).agents
    memory = 8 * agents * len(simulator.schema.fields) * max(6 * plan.branches, 4 * plan.runs)
    check_room("The evaluation", "Lower evaluation.branches or .runs.", memory=memory)
