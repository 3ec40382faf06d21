"""The table of mechanisms: when each applies, what it needs, and what it excludes.

Mechanisms are considered in the order of the table. Memory, rounds, population and shocks stand in
that order because each can be mistaken for the later ones.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from abms import Schema
from abms.errors import unknown
from gdn.config.sections import ModelConfig
from gdn.mechanisms import memory, population, rotation, rounds, world
from gdn.mechanisms.base.channel import Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import Stage
from gdn.mechanisms.cells.channel import NearbyCells
from gdn.mechanisms.cells.stage import CellStage
from gdn.mechanisms.conserved.stage import ConservedStage
from gdn.mechanisms.copies import CopyStage
from gdn.mechanisms.links.stage import LinkStage
from gdn.mechanisms.newcomers.births import BirthStage, OffspringCount
from gdn.mechanisms.newcomers.stages import ArrivalStage, ChildStage
from gdn.mechanisms.shocks.channel import Shocks, propose_shocks
from gdn.mechanisms.shocks.stage import ShockStage
from gdn.mechanisms.time import Elapsed, Seasons


@dataclass(frozen=True)
class Mechanism:
    """Something that a surrogate can learn: further inputs of the agents, further stages, or both.

    name: the name that switches it off in `model.without`.
    channel: the class of the inputs that it adds. `Channel.required` gives those that need no test.
    propose: gives the additions that the evidence suggests, for the validation test to decide on.
    stages: the classes of the stages that it adds, once the agents' network is trained.
    applies: whether it makes sense for agents with this schema.
    needs: the mechanisms that must be in use before it is.
    excludes: the mechanisms that it switches off while it is in use.
    is_inferred: whether it is inferred from behaviour, and not from the form of the data. The
        paper's method and the ablations use no inferred mechanisms.
    needs_one_clock: whether it links the agents of a step, who must then be at the same time.
    """

    name: str
    _: KW_ONLY
    channel: type[Channel] | None = None
    propose: Callable[[Evidence], Iterable[Proposal]] | None = None
    stages: Sequence[type[Stage]] = ()
    applies: Callable[[Schema], object] = lambda schema: True
    needs: Sequence[str] = ()
    excludes: Sequence[str] = ()
    is_inferred: bool = False
    needs_one_clock: bool = False


MECHANISMS = [
    # Before training, this also finds the integers that keep to a set of values.
    Mechanism("labels", stages=[CopyStage], is_inferred=True),
    # These three are no inputs or stages. `gdn.discovery` adds them around the network.
    Mechanism("constraints", is_inferred=True),
    Mechanism("regression", is_inferred=True),
    Mechanism("doubt", is_inferred=True),
    Mechanism("time", channel=Elapsed, is_inferred=True),
    Mechanism("seasons", channel=Seasons, is_inferred=True),
    Mechanism("ground", channel=NearbyCells, applies=lambda schema: schema.cells),
    Mechanism(
        "births",
        channel=OffspringCount,
        stages=[BirthStage, ChildStage],
        applies=lambda schema: schema.entering,
    ),
    Mechanism("arrivals", stages=[ArrivalStage], applies=lambda schema: schema.entering),
    Mechanism("depth", propose=rounds.propose_layer, needs=["rounds"], is_inferred=True),
    Mechanism("memory", channel=memory.Memory, propose=memory.propose, is_inferred=True),
    Mechanism(
        "rotation", channel=rotation.Rotation, applies=rotation.is_open_plane, needs=["memory"]
    ),
    Mechanism("rounds", channel=rounds.Rounds, propose=rounds.propose, is_inferred=True),
    Mechanism(
        "population",
        channel=population.Totals,
        propose=population.propose,
        is_inferred=True,
        needs_one_clock=True,
    ),
    # A shock may push in one direction, which a rotated copy would contradict.
    Mechanism(
        "shocks",
        channel=Shocks,
        propose=propose_shocks,
        stages=[ShockStage],
        excludes=["rotation"],
        needs_one_clock=True,
        is_inferred=True,
    ),
    Mechanism("conservation", stages=[ConservedStage]),
    Mechanism("cells", stages=[CellStage], applies=lambda schema: schema.changing_cells),
    Mechanism("links", stages=[LinkStage]),
    Mechanism("world", stages=[world.WorldStage], applies=lambda schema: schema.world),
]


def is_open(mechanism: Mechanism, evidence: Evidence) -> bool:
    """Whether it may be added, given the config, the schema and the mechanisms in use."""
    model, absences = evidence.config.model, evidence.data.start.naming.absences
    switch = model.switch(mechanism.name)
    return bool(
        switch != "off"
        and (switch == "on" or not (mechanism.needs_one_clock and absences.has_own_clocks))
        and (model.learns_mechanisms or not mechanism.is_inferred)
        and mechanism.applies(evidence.schema)
        and set(mechanism.needs) <= set(evidence.in_use)
        and mechanism.name not in excluded_by(evidence.in_use)
    )


def excluded_by(in_use: Iterable[str]) -> set[str]:
    return {name for each in MECHANISMS if each.name in in_use for name in each.excludes}


def names_of(parts: Iterable[Channel | Stage]) -> list[str]:
    """The names of the mechanisms to which these channels and stages belong."""
    classes = {type(part) for part in parts}
    return [each.name for each in MECHANISMS if classes & {each.channel, *each.stages}]


def check_names(model: ModelConfig) -> None:
    """Refuse a name in `model.without` that no mechanism has."""
    names = [each.name for each in MECHANISMS]
    for name in model.without:
        if name not in names:
            raise unknown("mechanism in model.without", name, names)
