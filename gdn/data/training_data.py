"""All that training gets to see, whether it came from a simulator or a table."""

from dataclasses import dataclass

from abms.graphs.graph import Graph
from abms.schema import Schema
from gdn.data.ramification import Ramification
from gdn.data.record import TableRecord
from gdn.tables.naming import Start


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Transitions, with the schema and graph that describe them.

    validation: the transitions that stop the training. If empty, training sets some aside.
    start: where a forecast begins unless it is told otherwise.
    defaults: the run parameters that are inputs, each with its default value.
    record: for a table, which of its rows these transitions are.
    """

    schema: Schema
    graph: Graph
    training: list[Ramification]
    validation: list[Ramification]
    start: Start
    defaults: dict[str, float]
    record: TableRecord | None = None

    @property
    def blocks(self) -> list[Ramification]:
        return [*self.training, *self.validation]
