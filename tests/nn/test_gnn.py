"""The graph network against PyTorch Geometric, and on graphs too dense for a whole batch."""

import pytest
import torch
from torch_geometric.nn.aggr import MultiAggregation

import abms
from gdn.config.loading import load_config
from gdn.data.from_simulators import from_simulator
from gdn.nn.pooling import Pooling
from gdn.support.threads import threads_for
from gdn.training.fitting import Training


@pytest.mark.parametrize("names", [["max"], ["sum", "max"], ["mean", "max", "sum"]])
def test_the_fast_pooling_agrees_with_pytorch_geometric(names, rng):
    messages = torch.tensor(rng.normal(size=(60, 4)), dtype=torch.float32, requires_grad=True)
    inbox = torch.tensor(rng.integers(30, size=60))
    ours = Pooling(names)(messages, inbox, dim_size=32)
    theirs = MultiAggregation(names)(messages, inbox, dim_size=32)
    torch.testing.assert_close(ours, theirs)
    slopes = [torch.autograd.grad(each.square().sum(), messages)[0] for each in (ours, theirs)]
    torch.testing.assert_close(*slopes)


def test_a_batch_on_a_dense_graph_samples_neighbours(rng):
    model = abms.from_functions(
        abms.Schema([abms.Field("x", "real")], space=abms.Space(["x"])),
        abms.Graph.radius(9.0),
        initial=lambda rng: {"x": rng.random(250)},
        step=lambda state, rng: {"x": state["x"] + rng.normal(0, 0.01, 250)},
    )
    config = load_config(
        {"model.layers": 2, "ramification": {"runs": 2, "steps": 3, "branches": 2}}
    )
    training = Training.from_scratch(from_simulator(model, config), config)
    examples, network = training.training, training.predictor.network
    graph = examples.batch(512, rng).graph
    whole = examples.contexts.subgraph(graph.nodes[: graph.hops[0].nodes], 2)
    assert len(graph.source) <= 160 * 512 + 1000 < len(whole.source) / 2
    torch.testing.assert_close(network.embed(graph), network.embed(whole), atol=0.02, rtol=0)


def test_threads_are_left_as_found_and_the_users_setting_holds(monkeypatch):
    monkeypatch.setattr("gdn.support.threads._counts_of_cores", lambda: {3})
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with threads_for(1000, is_training=True):
            assert torch.get_num_threads() == 1
        assert torch.get_num_threads() == 3
        monkeypatch.setenv("OMP_NUM_THREADS", "3")
        with threads_for(1000, is_training=True):
            assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(before)
