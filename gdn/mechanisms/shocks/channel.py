"""A hidden shock to a whole run, or to a whole group, as an input of its agents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Schema
from abms.simulator import stream
from gdn.data.carried import NEXT_PREFIX, carrying
from gdn.data.timeline import Timeline
from gdn.encoding.ids import Numbers, Summaries, Summary, input_id
from gdn.encoding.summaries.groups import WHOLE_RUN, Groups, group_in_words
from gdn.mechanisms.base.channel import Blocks, Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.limits import MAX_UNITS
from gdn.mechanisms.shocks.factors import MIN_SHOCKS, fit_factors, indicators_of, without_bias
from gdn.mechanisms.shocks.posterior import Factor, drawn_shocks
from gdn.mechanisms.shocks.residuals import GroupResiduals, Indicator, group_residuals
from gdn.predictor.finding import MIN_STATES, Finding
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream

MIN_VARIANCE_RATIO = 1.35
"""Below this ratio of a sum's variance to the expected one, a small misfit explains it as well."""


@dataclass(frozen=True, kw_only=True)
class Shocks(Channel):
    """A latent variable for each of the `factors`, which all agents of a `group` share.

    The network also learns to predict with the shocks unknown, which marginalises them out. Shocks
    are inferred from the residuals of that prediction in each of the `indicators`.
    """

    kind = "shocks"
    is_joint = True
    group: str
    indicators: Sequence[Indicator]
    factors: Sequence[Factor]

    @property
    def ids(self) -> list[str]:
        return [input_id(self.group, number) for number in range(len(self.factors))]

    @property
    def labels(self) -> list[str]:
        group = group_in_words(self.group)
        return [f"shock {number + 1} to {group}" for number in range(len(self.factors))]

    @property
    def step_keys(self) -> list[str]:
        """Under these a population carries the shocks of the step ahead, `(runs, agents)`."""
        return [f"{NEXT_PREFIX}/shocks/{name}" for name in self.ids]

    @property
    def last_keys(self) -> list[str]:
        """Under these a population carries the shocks of the step that led to it."""
        return [self.prefix + name for name in self.ids]

    @property
    def has_past(self) -> bool:
        return any(factor.persistence for factor in self.factors)

    @property
    def describes_the_agent(self) -> bool:
        return self.group != WHOLE_RUN

    def read(self, schema: Schema, population: Population) -> Numbers:
        unknown = np.full(population.here.shape, np.nan)
        values = [population.hidden.get(key, unknown) for key in self.step_keys]
        numbers = dict(zip(self.ids, values, strict=True))
        return {input_id(self.group, "unknown"): np.isnan(values[0]), **numbers}

    def of_whole_runs(self, schema: Schema, population: Population) -> Summaries:
        if self.group != WHOLE_RUN:
            return {}
        runs, values = Groups.of(population, WHOLE_RUN), self.read(schema, population)
        return {
            Summary(label, f"shocks/{name}"): runs.mean(values[name])
            for name, label in zip(self.ids, self.labels, strict=True)
        }

    def after_step(self, schema: Schema, before: Population, after: Population) -> Population:
        """Clears a newcomer's last shock, which belonged to the agent who had its index before."""
        entered, keys = after.entered_since(before), set(self.last_keys) & set(after.hidden)
        return carrying(after, {key: np.where(entered, np.nan, after.hidden[key]) for key in keys})

    def with_observed(
        self, predictor: Predictor, blocks: Blocks, timeline: Timeline, rng: np.random.Generator
    ) -> Blocks:
        """The shocks are drawn from their posterior, unless the blocks carry them already."""
        if self.step_keys[0] in blocks[0].states.hidden:
            return blocks
        residuals = group_residuals(predictor, blocks, timeline, self.indicators, self.group, rng)
        return self.with_drawn(blocks, residuals, rng)

    def with_drawn(
        self, blocks: Blocks, residuals: GroupResiduals, rng: np.random.Generator
    ) -> Blocks:
        """The blocks, carrying a draw of these shocks and of those of the step before."""
        of_units = {}
        for factor, key, last_key in zip(self.factors, self.step_keys, self.last_keys, strict=True):
            of_units[key] = drawn_shocks(factor, residuals, rng).astype(np.float32)
            of_units[last_key] = np.append(of_units[key], np.float32("nan"))[residuals.previous]
        return [
            block.carrying({key: shocks[units] for key, shocks in of_units.items()})
            for block, units in zip(blocks, residuals.of_blocks, strict=True)
        ]


def propose_shocks(evidence: Evidence) -> Iterator[Proposal]:
    """Shocks, if sums of residuals vary more than independent agents would make them."""
    is_forced = evidence.config.model.switch("shocks") == "on"
    findings = evidence.findings("shocks")
    if not is_forced:
        findings = [finding for finding in findings if finding.size >= MIN_VARIANCE_RATIO]
    if is_forced and not (findings or "shocks" in evidence.in_use):
        findings = [Finding(cause="shocks", field="", size=1, found="", text="")]
    for finding in findings:
        if proposal := _fitted(evidence, finding, is_forced=is_forced):
            yield proposal


def _fitted(evidence: Evidence, finding: Finding, *, is_forced: bool) -> Proposal | None:
    """The shocks behind a `finding`, with data that carries them; None if they are too weak."""
    predictor, config = evidence.predictor, evidence.config
    data = evidence.data.split_branches(MAX_UNITS)
    if not (indicators := indicators_of(data.schema, data.blocks)):
        return None
    rng = stream(config.seed, Stream.SHOCK_INFERENCE, len(predictor.features.channels))
    blocks, group, part = data.with_main_branch, finding.group, finding.part
    residuals = group_residuals(predictor, blocks, data.timeline, indicators, group, rng, part)
    # It takes more observed shocks to tell them from the effect of the population's totals.
    enough = MIN_STATES if "population" in evidence.in_use else MIN_SHOCKS
    if residuals.units < (2 if is_forced else enough):
        return None
    count = config.model.number("shocks")
    if not (factors := fit_factors(residuals, count=count, is_forced=is_forced)):
        return None
    shocks = Shocks(group=finding.group, indicators=indicators, factors=factors)
    use = "draws shared shocks" + (" that last from step to step" if shocks.has_past else "")
    reason = finding.reason_for(use) if finding.found else f"The surrogate {use} (model.shocks)."
    unbiased = [without_bias(factor, residuals) for factor in factors]
    # Shocks are inferred from the very outcomes that validate, so a gain would prove nothing.
    return Proposal(
        channels=[replace(shocks, factors=unbiased, reason=reason)],
        field=finding.field,
        data=data.with_blocks(shocks.with_drawn(blocks, residuals, rng)),
        accepts_equal=True,
        is_forced=is_forced,
    )
