"""One row of the table of mechanisms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from abms import Schema
from gdn.mechanisms.base.channel import Channel, Proposal
from gdn.mechanisms.base.evidence import Evidence
from gdn.mechanisms.base.stage import Stage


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
