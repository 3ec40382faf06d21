"""Population: the totals of an agent's whole run, or of its group, as inputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from abms import Population, Schema
from abms.graphs.rules import GroupRule
from gdn.encoding.ids import Numbers, Summaries, by_id, input_id
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, group_in_words, totals_of
from gdn.mechanisms.base.channel import Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence


@dataclass(frozen=True, kw_only=True)
class Totals(Channel):
    """The totals of each agent's `group`, which is a field's name or `WHOLE_RUN`."""

    kind = "population"
    group: str

    @classmethod
    def required(cls, evidence: Evidence) -> list["Totals"]:
        """The totals that the config asks for, and those of groups with sampled neighbours."""
        is_on = evidence.config.model.switch("population") == "on"
        is_needed = {WHOLE_RUN: is_on}
        for rule in evidence.predictor.graph.crowds:
            group = rule.field if isinstance(rule, GroupRule) else WHOLE_RUN
            states = [block.states for block in evidence.data.blocks]
            largest = max(rule.largest_group(evidence.schema, each) for each in states)
            is_needed[group] = is_on or largest > (rule.sampled_neighbours or largest)
        reason = "The totals of {} are inputs of each agent."
        groups = [group for group in is_needed if is_needed[group]]
        return [cls(group=group, reason=reason.format(group_in_words(group))) for group in groups]

    @property
    def describes_the_agent(self) -> bool:
        return self.group != WHOLE_RUN

    def read(self, schema: Schema, population: Population) -> Numbers:
        return by_id(self.summaries(schema, population))

    def summaries(self, schema: Schema, population: Population) -> Summaries:
        groups, summaries = Groups.of(population, self.group), {}
        for total, of_groups in totals_of(schema, population, groups).items():
            values = groups.to_agents(of_groups)
            if total.mean_of in schema.axes:  # The centre matters only as seen from the agent.
                values = values - population[total.mean_of]
            label = f"{total.label} in {group_in_words(self.group)}"
            summaries[replace(total, label=label, id=f"{input_id(self.group)}/{total.id}")] = values
        return summaries


def propose(evidence: Evidence) -> Iterator[Proposal]:
    """The totals that predict the residuals."""
    groups_in_use = [totals.group for totals in evidence.predictor.features.channels_of(Totals)]
    # Shocks make the validation loss too noisy to show a gain. And in a network with rounds,
    # totals only stand in for distant agents, so they must show one.
    has_shocks = "shocks" in evidence.in_use or bool(evidence.findings("shocks"))
    accepts_equal = has_shocks or (evidence.is_finished and "rounds" not in evidence.in_use)
    for finding in evidence.findings("population"):
        if finding.group not in groups_in_use:
            reason = finding.reason_for(f"uses the totals of {group_in_words(finding.group)}")
            totals = Totals(group=finding.group, reason=reason)
            yield Proposal(channels=[totals], field=finding.field, accepts_equal=accepts_equal)
