"""Checks of the arguments that several public calls share."""

from abms.adapters.mesa.kinds import refuse_unwrapped
from abms.errors import require


def check_can_run(model: object, *, needed_by: str) -> None:
    refuse_unwrapped(model)
    require(
        hasattr(model, "initial"),
        f"{needed_by} needs a simulator, or a surrogate from gdn.load; got {model!r:.60}.",
    )
