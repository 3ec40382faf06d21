"""The two ways to build and train a surrogate: ours, and that of Cozzi et al. (2025)."""

from dataclasses import dataclass

from gdn.config.sections import ModelConfig


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Every choice in which the two methods differ. The defaults are ours.

    published_network: the paper's encoder and denoiser, in place of ours.
    reads_coordinates: positions are inputs, even where the space is not `absolute`.
    codes_changes: the target for a number is its change, and not its next value.
    may_join_classes: categorical fields with few joint values can be merged into one target.
    takes_shortcuts: equal inputs are embedded only once, and the head may take its fast path.
    keeps_cells_exclusive: a moving agent's position is redrawn until its cell is free.
    whole_population_batches: a batch is one state in one branch, and not a sample of agents.
    schedules_rate: the learning rate warms up and then falls to zero.
    encoder_rate_factor: the encoder's learning rate over the head's.
    adam_betas: the decay rates of Adam's two moments.
    gradient_limit: the norm that gradients are clipped to, if any.
    """

    published_network: bool = False
    reads_coordinates: bool = False
    codes_changes: bool = True
    may_join_classes: bool = True
    takes_shortcuts: bool = True
    keeps_cells_exclusive: bool = True
    whole_population_batches: bool = False
    schedules_rate: bool = True
    encoder_rate_factor: float = 1
    adam_betas: tuple[float, float] = (0.9, 0.99)
    gradient_limit: float | None = 1.0


OURS = Recipe()
PAPER = Recipe(
    published_network=True,
    reads_coordinates=True,
    codes_changes=False,
    may_join_classes=False,
    takes_shortcuts=False,
    keeps_cells_exclusive=False,
    whole_population_batches=True,
    schedules_rate=False,
    encoder_rate_factor=2,
    adam_betas=(0.9, 0.999),
    gradient_limit=None,
)


def recipe_of(model: ModelConfig) -> Recipe:
    return PAPER if model.head == "paper" else OURS
