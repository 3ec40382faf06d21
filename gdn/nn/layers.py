"""Small building blocks."""

from collections.abc import Callable, Sequence

from torch import Tensor, nn


def mlp(sizes: Sequence[int], activation: Callable[[], nn.Module] = nn.SiLU) -> nn.Sequential:
    """Linear layers of these sizes, with an activation between each two."""
    layers: list[nn.Module] = []
    for inputs, outputs in zip(sizes, sizes[1:], strict=False):
        layers += [nn.Linear(inputs, outputs), activation()]
    return nn.Sequential(*layers[:-1])


def set_constant(network: nn.Module, outputs: Tensor | float) -> None:
    """Make an `mlp` give these outputs whatever its inputs, until it is trained further."""
    *_, weight, bias = network.parameters()
    weight.data.zero_()
    bias.data[:] = outputs
