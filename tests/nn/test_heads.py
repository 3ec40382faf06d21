"""One contract for every head, and the stochastic ones against a known distribution."""

import itertools

import numpy as np
import pytest
import torch

from gdn.encoding.outcomes.layout import OutcomeLayout, RealSlot
from gdn.nn.deterministic import DeterministicHead
from gdn.nn.diffusion import DiffusionHead
from gdn.nn.direct import DirectHead
from gdn.nn.head import Draws, Targets
from gdn.nn.paper import CONDITION, PaperHead
from gdn.nn.schedule import cosine_schedule, strided_steps

LAYOUT = OutcomeLayout(token_sizes=[2, 3], reals=[RealSlot(token=0, used_by=[False, True])])
HEADS = {
    "diffusion": lambda: DiffusionHead(LAYOUT, width=32, tau_max=100, steps=10),
    "direct": lambda: DirectHead(LAYOUT, width=32),
    "deterministic": lambda: DeterministicHead(LAYOUT, width=32),
    "paper": lambda: PaperHead(LAYOUT, features=4, tau_max=5),
}


def truth(head, draws, generator):
    """The first token is 1 with chance 0.3; the second is twice the first; the real is ±1."""
    first = (torch.rand(1, draws, generator=generator) < 0.3).long()
    sign = torch.randint(2, (1, draws, 1), generator=generator) * 2.0 - 1
    real = (sign + 0.15 * torch.randn(1, draws, 1, generator=generator)) * first[..., None]
    return Targets(
        shares=torch.tensor([[0.7, 0.3, 0.7, 0, 0.3]]),
        classes=torch.stack([first, 2 * first], -1),
        reals=real,
    )


def fitted(name, updates, draws):
    torch.manual_seed(0)
    head, generator = HEADS[name](), torch.Generator().manual_seed(0)
    context = torch.randn(1, 4 + CONDITION if name == "paper" else 32)
    adam = torch.optim.Adam(head.parameters())
    for update in range(updates):
        adam.param_groups[0]["lr"] = (1e-4 if name == "paper" else 1e-2) * (1 - update / updates)
        adam.zero_grad()
        head.loss(context, truth(head, draws, generator), generator).sum().backward()
        adam.step()
    return head, context, generator


@pytest.mark.parametrize("name", HEADS)
def test_shapes_gradients_and_seeds(name):
    head, context, _ = fitted(name, 3, 16)
    assert all(weight.grad.abs().sum() > 0 for weight in head.parameters())
    twin = HEADS[name]()
    twin.load_state_dict(head.state_dict())
    index = torch.zeros(50, dtype=torch.long)
    a, b = (each.sample(context, index, torch.Generator().manual_seed(1)) for each in (head, twin))
    assert a.classes.shape == (50, 2) and a.reals.shape == (50, 1) and a.reals.requires_grad
    assert torch.equal(a.classes, b.classes) and torch.equal(a.reals, b.reals)


@pytest.mark.parametrize("name", ["diffusion", "direct"])
@pytest.mark.slow
def test_tied_classes_and_two_modes_are_learned_on_every_path(name):
    head, context, generator = fitted(name, 700, 512)
    for head.fast, head.steps in [(True, 10), (False, 10), (True, 100)]:
        with torch.no_grad():
            classes, reals = head.sample(context, torch.zeros(20_000, dtype=torch.long), generator)
        used = reals[classes[:, 0] == 1, 0]
        assert len(used) / 20_000 == pytest.approx(0.3, abs=0.015)
        assert (classes[:, 1] != 2 * classes[:, 0]).float().mean() < 0.005
        assert (used > 0).float().mean() == pytest.approx(0.5, abs=0.04)
        assert [used.abs().mean(), used.abs().std()] == pytest.approx([1, 0.15], abs=0.05)


def test_the_direct_likelihood_sums_to_one_and_matches_its_draws():
    torch.manual_seed(0)
    integer = RealSlot(token=0, used_by=[False, True], integer_width=0.5)
    head = DirectHead(OutcomeLayout(token_sizes=[2, 3], reals=[integer]), width=16)
    context = torch.randn(1, 16)
    values = [
        (a, b, r)
        for a, b in itertools.product(range(2), range(3))
        for r in (np.arange(-80, 81) / 2 if a else [0.0])
    ]
    table = torch.tensor(values, dtype=torch.float32)
    with torch.no_grad():
        chances = head.log_prob(
            context,
            torch.zeros(len(table)).long(),
            Draws(classes=table[:, :2].long(), reals=table[:, 2:]),
        ).exp()
        drawn = torch.cat(
            head.sample(context, torch.zeros(40_000).long(), torch.Generator().manual_seed(0)), 1
        )
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    shares = torch.stack([(drawn == row).all(1).float().mean() for row in table])
    assert (shares - chances).abs().max() < 0.008


def test_the_schedules():
    ours = cosine_schedule(100)
    assert (
        ours == pytest.approx(np.cos(np.pi * np.arange(101) / 200) ** 2, abs=1e-6) and ours[-1] == 0
    )
    assert strided_steps(100, 100) == list(range(100, -1, -1))
    paper = PaperHead(LAYOUT, features=4, tau_max=100)
    assert paper.alpha_bar[-1] == pytest.approx(0.36, abs=0.01)
    assert 5e6 < sum(weight.numel() for weight in paper.parameters()) < 6.2e6
