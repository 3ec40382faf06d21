"""Hearing the whole population, or a whole group."""

from dataclasses import dataclass

from abms.population import Population
from abms.schema import Schema
from gdn.encoding.inputs.source import Channel
from gdn.encoding.summaries.classes import Numbers
from gdn.encoding.summaries.groups import Groups, in_words, totals_of


@dataclass(frozen=True, kw_only=True)
class Totals(Channel):
    """Each agent hears the totals of its `group`, which is a field's name or `WHOLE_RUN`."""

    kind = "population"
    group: str

    def read(self, schema: Schema, population: Population) -> Numbers:
        groups, whole = Groups.of(population, self.group), in_words(self.group)
        totals = totals_of(schema, population, groups)
        numbers = {f"{name} in {whole}": groups.to_agents(each) for name, each in totals.items()}
        for axis in schema.axes:  # Where the middle is matters only as seen from the agent.
            if (name := f"mean {axis} in {whole}") in numbers:
                numbers[name] = numbers[name] - population[axis]
        return numbers
