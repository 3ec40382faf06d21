"""All that is learned of a live model but the network's weights, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

MODEL_TYPE, EMPTY_CELL, OCCUPIED_CELL, FIRST_CLASS = range(4)
"""The types of unit. Each class of agents is one more."""
MAX_TYPES = 31
"""So that a set of types, each touched or not, fits into the bits of one integer."""


class Order(IntEnum):
    """Who takes the turns of a pass."""

    FIXED = 0
    SHUFFLED = 1
    DRAWN = 2
    """Each turn goes to a unit that is drawn at random, so some get several and some none."""
    PAIRED = 3
    """All are matched at random. One of each pair takes the turn, and its match is the first that
    it picks at random."""


class Do(IntEnum):
    END = 0
    CHOOSE = 1
    """Make another agent the actor's partner. So does a write to one, or its birth."""
    WRITE = 2
    MOVE = 3
    BIRTH = 4
    REMOVE = 5
    TIE = 6
    UNTIE = 7


class Role(IntEnum):
    """What the target of an event is to the actor."""

    SELF = 0
    MODEL = 1
    OWN_CELL = 2
    PARTNER = 3
    AGENT_IN_VIEW = 4
    CELL_IN_VIEW = 5
    ANY_AGENT = 6
    ANY_CELL = 7


class Direction(IntEnum):
    """Who gains or loses a neighbour by a tie."""

    SUBJECT = 0
    TARGET = 1
    BOTH = 2


class Source(IntEnum):
    """Where a reading is taken. Those from `OTHER` on are taken of each unit in view."""

    ONE = 0
    OWN = 1
    MODEL = 2
    OWN_CELL = 3
    PARTNER = 4
    PARTNER_GAP = 5
    """The partner's value less the actor's. For labels, whether they differ."""
    AMOUNT = 6
    """By how much the last write of a number changed it."""
    EVENTS = 7
    """How many events this turn has had."""
    SINCE = 8
    """The number of the step less the actor's value, which may be that of an earlier step."""
    SUM = 9
    """Over the agents in view."""
    MEAN = 10
    OTHER = 11
    GAP = 12
    RANK = 13
    """1 for the highest in view, -1 for the lowest, and else 0."""
    COMMONEST = 14
    """Whether no other value is more common in view."""
    OCCUPANTS = 15
    """The sum over the agents on a cell."""
    DISTANCE = 16
    LINK = 17
    """The label of the link through which it is seen, or -1."""
    TOUCHED = 18
    """Whether it has been the target of an event in this turn."""


@dataclass(frozen=True)
class Reading:
    """One number that an actor can see. With a `label`, each value counts as 1 if it is that."""

    source: int
    column: int = 0
    label: float | None = None
    of_cells: bool = False

    @property
    def is_per_unit(self) -> bool:
        return self.source >= Source.OTHER

    @property
    def needs_view(self) -> bool:
        return self.source >= Source.SUM


ONE = Reading(Source.ONE)


@dataclass(frozen=True)
class Term:
    """`factor * left * right`, or `factor * left / right` if it `divides`."""

    factor: float
    left: Reading = ONE
    right: Reading = ONE
    divides: bool = False


@dataclass(frozen=True)
class Draw:
    """Noise that is uniform between `low` and `high`.

    is_whole, least, most: whether the value with the noise is then rounded, and where it is cut.
    """

    low: float
    high: float
    is_whole: bool
    least: float | None = None
    most: float | None = None


@dataclass(frozen=True)
class Formula:
    """The value that a write sets: the sum of `terms` and of a `draw`. With neither, it is absent.

    from_view: whether a term reads an agent in view who is not the target, and must be picked.
    """

    terms: Sequence[Term] = ()
    draw: Draw | None = None
    from_view: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", tuple(self.terms))

    @property
    def readings(self) -> list[Reading]:
        return [reading for term in self.terms for reading in (term.left, term.right)]


@dataclass(frozen=True)
class Kind:
    """A kind of event.

    detail: the column of a write, the type of a newborn, or the label of a tie.
    by_partner: whether the subject, who moves or is tied, is the partner and not the actor.
    """

    do: int
    role: int = Role.SELF
    detail: int = 0
    by_partner: bool = False
    direction: int = Direction.SUBJECT


@dataclass(frozen=True)
class Action:
    """`eligible` has the bit `2 * type + is_touched` set for the units that it may pick."""

    kind: Kind
    formula: Formula
    next_site: int
    eligible: int

    @property
    def picks_from_view(self) -> bool:
        return self.formula.from_view or self.kind.role in (Role.AGENT_IN_VIEW, Role.CELL_IN_VIEW)


@dataclass(frozen=True)
class View:
    """Which units an actor sees. A radius of -1 means none.

    sees_agents: if so, they are those within `agent_radius`, its neighbours if `by_links`, or
        `everyone`; and always those whom it has picked at random or given birth to in this turn.
    """

    sees_agents: bool = False
    agent_radius: float = -1
    by_links: bool = False
    everyone: bool = False
    cell_radius: float = -1


@dataclass(frozen=True)
class Habit:
    """An actor whose own inputs have these `codes` takes this `action` without looking around."""

    codes: Sequence[int]
    action: int


@dataclass(frozen=True)
class Site:
    """A point within a turn.

    family: shared by the sites of one pass and type of actor whose last event is of one kind.
    inputs: the readings that the network gets.
    floor: an option that is less likely than this share of the likeliest is never drawn.
    """

    family: int
    view: View
    inputs: Sequence[Reading]
    actions: Sequence[Action]
    floor: float = 0.0
    habits: Sequence[Habit] = ()

    @property
    def is_forced(self) -> bool:
        return len(self.actions) == 1 and not self.actions[0].picks_from_view


@dataclass(frozen=True)
class Pass:
    """One round of turns.

    first_sites: for each type of unit, the site at which its turn begins, or -1 if it has none.
    turns, turns_each: in `Order.DRAWN`, there are so many turns, and so many more for each unit.
    is_by_call: whether only those take part whom the pass before has marked as called.
    """

    order: int
    first_sites: Sequence[int]
    turns: float = 0
    turns_each: float = 0
    is_by_call: bool = False


@dataclass(frozen=True)
class Bins:
    """How a reading becomes a code: 0 if it is absent, and else 1 more than its bin.

    centres: each bin's standardised value; empty for labels, which have no order.
    """

    reading: Reading
    edges: Sequence[float]
    centres: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """`max_events` ends a turn that would go on for far longer than any that was seen."""

    passes: Sequence[Pass]
    sites: Sequence[Site]
    bins: Sequence[Bins]
    max_events: int

    def first_codes(self) -> dict[Reading, int]:
        """Where each reading's codes begin. Before them come 0 for none, sites and families."""
        firsts, code = {}, 1 + 2 * len(self.sites)
        for bins in self.bins:
            firsts[bins.reading] = code
            code += len(bins.edges) + 2
        return firsts

    def codes_of_site(self, number: int) -> tuple[int, int]:
        return 1 + number, 1 + len(self.sites) + self.sites[number].family

    def outputs(self) -> dict[tuple[Kind, Formula], int]:
        """The network's outputs. Sites share one for the same action."""
        actions = [(each.kind, each.formula) for site in self.sites for each in site.actions]
        return {action: number for number, action in enumerate(dict.fromkeys(actions))}
