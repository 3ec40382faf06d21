"""Whether to learn a simulator action by action."""

from dataclasses import replace

from abms.adapters.mesa.simulator import MesaSimulator
from abms.errors import require
from gdn.config.sections import Config, ModelConfig


def tries_events(source: object, config: Config) -> bool:
    """With `auto`, not if the user has asked for anything that only whole steps have."""
    if config.model.events == "off":
        return False
    obstacle = _obstacle(source)
    require(
        not obstacle or config.model.events == "auto",
        f"model.events is 'on', but {obstacle}. Use 'auto' or 'off'.",
    )
    if obstacle or config.model.events == "on":
        return not obstacle
    assert isinstance(source, MesaSimulator)
    training = config.training
    return not (
        replace(config.model, width=ModelConfig().width) != ModelConfig()
        or training.devices * training.nodes > 1
        or training.accelerator == "gpu"
        or source.can_branch
        or source.has_given_graph
    )


def _obstacle(source: object) -> str:
    if not isinstance(source, MesaSimulator):
        return "only a Mesa model shows its single actions"
    if source.schema.given or source.schema.calendars:
        return "events cannot follow given fields or calendars"
    return ""
