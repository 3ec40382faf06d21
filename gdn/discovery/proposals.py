"""What a network might hear beyond what it does: from the config, the graph and its errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abms.graphs.rules import GridRule, GroupRule
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.training_data import TrainingData
from gdn.data.whole_steps import count_births
from gdn.discovery.bearings import bearings_for, changed_by_meetings
from gdn.discovery.brinks import brinks_for
from gdn.discovery.factors import fit_shocks
from gdn.encoding.changes import change_of
from gdn.encoding.channels.bearings import Bearings, NewBearings
from gdn.encoding.channels.brood import Brood
from gdn.encoding.channels.ground import Ground
from gdn.encoding.channels.memory import Memory
from gdn.encoding.channels.rotation import Rotation
from gdn.encoding.channels.shocks import Shocks
from gdn.encoding.channels.totals import Totals
from gdn.encoding.channels.turns import Turns
from gdn.encoding.inputs.source import Channel
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.summaries.classes import classes_of
from gdn.encoding.summaries.groups import WHOLE_RUN, in_words
from gdn.evaluation.residuals.diagnostics import findings_in
from gdn.predictor.finding import Finding
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream

ROUNDS = 8
PLAIN_TO_SEE = 0.35
"""Memory that correlates this much with the errors needs no race."""
BESIDE_ROUNDS = 0.08
"""Totals must correlate this much with the errors of a network that has rounds."""
LEAST_SHOCK_RATIO = 1.35
"""A total that varies less than this many times too much is as likely to be a small misfit."""
MOST_LAYERS, MOST_PATHS = 3, 400
"""Layers are added up to this many, while about so many paths lead into an agent."""
USUAL_MOVES, MOST_REACH, MOST_CELL_INPUTS = 0.99, 6, 200
"""Agents hear the cells that this share of their moves reach, within these limits."""
MOST_STRETCH = 4
FEWEST_BIRTHS = 10
"""From fewer, it cannot be learned what a birth does to the parent."""
SWITCH_OF_CAUSE = {
    "memory": "memory",
    "population": "population",
    "turns": "rounds",
    "shocks": "shocks",
}


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """Channels to add, and the number of `layers` if that is to change.

    data: for shocks, the data with the inferred ones.
    needs_race: whether validation must bear it out. It always would for shocks, which are
        inferred from the very outcomes; and beside shocks it is too noisy to judge totals.
    is_of_a_category: whether it is to explain the errors in a category.
    """

    name: str
    channels: Sequence[Channel] = ()
    layers: int | None = None
    data: TrainingData | None = None
    needs_race: bool = True
    is_of_a_category: bool = False

    @property
    def is_cheap(self) -> bool:
        """Rounds and layers make every forecast several times as slow."""
        return not (self.layers or any(isinstance(channel, Turns) for channel in self.channels))


def forced(predictor: Predictor, data: TrainingData, config: Config, *, owner: str) -> Proposal:
    """What is on from the start. Shocks are not, as it takes a trained network to infer them."""
    model = config.model
    channels: list[Channel] = [_ground(data)] if data.schema.cells else []
    if model.learns_mechanisms and model.switch("population") != "off":
        channels += bearings_for(data)
    if model.learns_mechanisms and model.rescale:
        channels += brinks_for(data)
    if count_births(data) >= FEWEST_BIRTHS:
        channels.append(Brood())
    if model.switch("memory") == "on":
        channels += _memory(
            predictor, data, config, owner, "The past is remembered (model.memory)."
        )
    crowds = {WHOLE_RUN: True} if model.switch("population") == "on" else {}
    for rule in predictor.graph.crowds:
        group = rule.field if isinstance(rule, GroupRule) else WHOLE_RUN
        largest = max(rule.largest_group(data.schema, block.states) for block in data.blocks)
        is_thinned = largest > (rule.speakers or largest)
        crowds[group] = is_thinned or model.switch("population") == "on"
    channels += [
        Totals(group=group, reason=f"Each agent hears the totals of {in_words(group)}.")
        for group, is_heard in crowds.items()
        if is_heard
    ]
    if reason := _reason_for_rounds(channels, data, config):
        channels += _turns(channels, config, reason)
        return Proposal(name="forced", channels=channels, layers=_layers_for_rounds(predictor))
    return Proposal(name="forced", channels=channels)


def _reason_for_rounds(heard: Sequence[Channel], data: TrainingData, config: Config) -> str | None:
    """One that needs no trained network."""
    switch = config.model.switch("rounds")
    if switch == "on":
        return "Agents act in turn (model.rounds)."
    if switch == "auto" and _has_bearings(heard) and (name := changed_by_meetings(data)):
        return f"An agent's next {name} depends on who steps onto its cell."
    return None


def _ground(data: TrainingData) -> Ground:
    """Agents hear the cells as far as they move, or as far as they hear each other on a grid."""
    schema, block = data.schema, data.training[0]
    reach = (
        max((rule.reach for rule in data.graph.rules_of(GridRule)), default=1) / schema.cell_size
    )
    after = block.next_states(schema)
    moves = np.abs(
        [change_of(schema, axis, block.states[axis], after[axis]) for axis in schema.axes]
    )
    moves = np.nan_to_num(moves.max(axis=0)[block.usable & after.here])
    if len(moves):
        reach = max(reach, np.quantile(moves, USUAL_MOVES) / schema.cell_size)
    layers = sum(max(1, len(classes_of(field)) - 1) for field in schema.cells)
    affordable = ((MOST_CELL_INPUTS / layers) ** (1 / len(schema.axes)) - 1) // 2
    reach = int(np.clip(math.ceil(round(reach, 6)), 1, max(1, min(affordable, MOST_REACH))))
    return Ground(reach=reach, reason=f"Agents hear the cells up to {reach} away.")


def deeper(predictor: Predictor) -> list[Proposal]:
    """One more layer, if the graph is sparse enough and no bearings see as far already."""
    layers = predictor.model.layers + 1
    is_affordable = layers <= MOST_LAYERS and predictor.features.degree**layers <= MOST_PATHS
    if predictor.features.channels_of(NewBearings) or not (predictor.graph.rules and is_affordable):
        return []
    return [Proposal(name=f"{layers} layers", layers=layers)]


def _layers_for_rounds(predictor: Predictor) -> int:
    """An agent must hear past a neighbour who has yet to act, which takes two layers."""
    return 2 if predictor.model.layers == 1 and deeper(predictor) else predictor.model.layers


def proposals_for(
    predictor: Predictor, data: TrainingData, config: Config, *, owner: str
) -> Iterator[Proposal]:
    """What the predictor's errors on the `data` call for, in the order to try it in."""
    model, features = config.model, predictor.features
    rng = stream(config.seed, Stream.MECHANISM_TESTS, len(features.channels))
    open_causes = [cause for cause, key in SWITCH_OF_CAUSE.items() if model.switch(key) != "off"]
    findings = findings_in(predictor, data.blocks, data.timeline, rng)
    findings = [finding for finding in findings if finding.cause in open_causes]
    has_shocks = any(each.cause == "shocks" for each in findings) or features.channels_of(Shocks)
    is_forced = model.switch("shocks") == "on"
    if is_forced and not has_shocks:
        found = "Hidden shocks move the whole population (model.shocks)."
        findings.append(Finding(cause="shocks", field="", size=1, found=found, text=""))

    if features.channels_of(Turns):  # Totals stand in for far agents, who are heard in rounds.
        findings = [
            each for each in findings if each.cause != "population" or each.size >= BESIDE_ROUNDS
        ]
    heard_totals = [totals.group for totals in features.channels_of(Totals)]
    categories = [field.name for field in predictor.codec.categories]
    for finding in findings:
        name = f"{finding.cause} {finding.group}"
        if finding.cause == "memory" and not features.channels_of(Memory):
            memory = _memory(predictor, data, config, owner, finding.found)
            yield Proposal(
                name=name,
                channels=memory,
                needs_race=finding.size < PLAIN_TO_SEE,
                is_of_a_category=finding.field in categories,
            )
        elif finding.cause == "population" and finding.group not in heard_totals:
            totals = Totals(group=finding.group, reason=finding.found)
            yield Proposal(name=name, channels=[totals], needs_race=not has_shocks)
        elif finding.cause == "turns" and not features.channels_of(Turns):
            turns = _turns(features.channels, config, finding.found)
            yield Proposal(name=name, channels=turns, layers=_layers_for_rounds(predictor))
        elif finding.cause == "shocks" and (finding.size >= LEAST_SHOCK_RATIO or is_forced):
            fitted = fit_shocks(predictor, data, config, finding, rng)
            if fitted is not None:
                shocks, with_shocks = fitted
                yield Proposal(name=name, channels=[shocks], data=with_shocks, needs_race=False)


def _memory(
    predictor: Predictor, data: TrainingData, config: Config, owner: str, reason: str
) -> list[Channel]:
    memory = Memory.fit(data.timeline, owner=owner, horizon=config.model.number("memory"))
    return [
        replace(memory, reason=reason),
        *([Rotation()] if _suits_rotation(predictor.codec) else []),
    ]


def _suits_rotation(codec: Codec) -> bool:
    """Whether moves are on an open plane, and of about one size along both axes."""
    space = codec.schema.space
    if space is None or len(space.axes) != 2 or space.size or space.absolute:
        return False
    return any(
        number.names == list(space.axes)
        and number.open
        and not number.integer
        and max(number.spread) <= MOST_STRETCH * min(number.spread)
        for number in codec.numbers
    )


def _turns(heard: Sequence[Channel], config: Config, reason: str) -> list[Channel]:
    turns = Turns(rounds=config.model.number("rounds") or ROUNDS, reason=reason)
    return [turns, NewBearings()] if _has_bearings(heard) else [turns]


def _has_bearings(heard: Sequence[Channel]) -> bool:
    return any(isinstance(channel, Bearings) for channel in heard)
