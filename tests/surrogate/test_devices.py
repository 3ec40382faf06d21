"""Forecasts, checks and searches on a stand-in for a GPU, which gives the CPU's numbers."""

import numpy as np
import pandas as pd
import pytest
import torch
from devices import DEVICE, stand_in_gpu
from helpers import PREDATOR_PREY, QUICK, ROOT, SCHELLING, drifters
from mechanisms import copiers, shoppers, table_of
from pinning import load

import gdn
from abms import InputError
from abms.simulator import stream
from benchmarks import gpu
from gdn.api.hardware import workers_for
from gdn.config.loading import load_config
from gdn.data.from_simulators import from_simulator
from gdn.nn.devices import device_of
from gdn.training.fitting import Training

FORMATS = ROOT / "tests/formats"
STORED = [
    *(f"1/traders-{head}.safetensors" for head in ("deterministic", "diffusion", "direct", "flat")),
    *(f"2/{name}.safetensors" for name in ("all-stages", "foragers", "walkers", "table-refitted")),
    *(f"3/{name}.safetensors.xz" for name in ("ailments-slopes", "cohort", "village")),
]


def on_both(model, call):
    """What a `call` gives on the CPU and on the stand-in, which it must use."""
    on_cpu = call(model)
    with stand_in_gpu() as counts:
        model.to("gpu")
        counts.clear()
        try:
            on_device = call(model)
            assert counts["operations"] > 10
        finally:
            model.to("cpu")
    return on_cpu, on_device


def test_the_stand_in_catches_a_tensor_that_is_left_behind():
    with stand_in_gpu():
        there = torch.ones(3).to(device_of("gpu"))
        assert (there + there).cpu().tolist() == [2, 2, 2]
        with pytest.raises(AssertionError, match="CPU tensors"):
            there + torch.ones(3)
        with pytest.raises((RuntimeError, TypeError)):
            there.numpy()


@pytest.mark.parametrize("path", [*STORED, SCHELLING, PREDATOR_PREY], ids=str)
def test_a_forecast_is_that_of_the_cpu(path):
    def two_steps(model):
        rng = stream(0)
        state = model.step(model.step(model.initial(1, rng), rng), rng)
        return state.stack(model.schema.names)[state.here]

    assert (
        np.isclose(*on_both(load(FORMATS / path), two_steps), atol=1e-3, equal_nan=True).mean()
        > 0.99
    )


def test_the_papers_network_draws_all_agents_at_once_without_waiting():
    model = load(FORMATS / "1/traders-paper.safetensors.xz")
    start = model.initial(1, stream(0))
    with stand_in_gpu() as counts:
        model.to("gpu").step(start, stream(0))
    assert counts["operations"] > 500 and counts["waits"] < 10


@pytest.mark.slow
def test_gradients_and_likelihoods_are_those_of_the_cpu(drifting):
    start = drifters().initial(2, stream(0))
    after = drifters().step(start, stream(1))

    def slopes(model):
        pace = torch.tensor(1.0, requires_grad=True)
        total = model.rsample(start, stream(2), inputs={"pace": pace})[1]["x"].sum().cpu()
        methods = ["relaxed"]
        if model.network.head.has_likelihood:
            total = total + model.log_prob(start, after, inputs={"pace": pace}).sum().cpu()
            methods.append("unbiased")
        found = [
            gdn.gradient(model, "mean x", by="pace", method=method, steps=2, runs=20)["gradient"]
            for method in methods
        ]
        return [float(torch.autograd.grad(total, pace)[0]), *np.concatenate(found)]

    on_cpu, on_device = on_both(drifting, slopes)
    assert on_device == pytest.approx(on_cpu, rel=0.01)


@pytest.mark.slow
def test_a_search_and_a_filling_are_those_of_the_cpu(rng):
    helped = rng.random((6, 40)) < 0.3
    ill = rng.random((6, 40)) < np.where(helped, 0.1, 0.6)
    step, agent = np.indices(ill.shape).reshape(2, -1)
    table = pd.DataFrame({"step": step, "agent": agent, "ill": ill.ravel(), "help": helped.ravel()})
    config = {"table.given": ["help"], "training.updates": 30, "wandb.mode": "off"}
    edges = pd.DataFrame({"source": range(39), "target": range(1, 40)})
    model = gdn.fit(table, edges=edges, config=config)

    def results(model):
        search = {"optimisation": {"iterations": 2, "runs": 4}}
        plan = gdn.optimise(
            model, minimise="ill = True", over="help", budget=3, steps=2, config=search
        )
        holes = table.assign(ill=table["ill"].astype(object).where(table.index % 7 > 0))
        filled = gdn.assimilate(holes, model=model, edges=edges, config={"assimilation.sweeps": 4})
        return plan["help"].tolist(), filled["ill = True"].tolist()

    on_cpu, on_device = on_both(model, results)
    assert on_device[0] == on_cpu[0] and on_device[1] == pytest.approx(on_cpu[1], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("of_a_table", [False, True])
def test_a_training_is_checked_on_the_device_and_returned_on_the_cpu(of_a_table, tmp_path):
    source = table_of(shoppers(40), runs=10, steps=6) if of_a_table else drifters()
    config = {**QUICK, "training": {"updates": 200, "batch": 64, "accelerator": "gpu"}}
    config |= {} if of_a_table else {"ramification": {"runs": 4, "steps": 4, "branches": 4}}
    with stand_in_gpu() as counts:
        model = gdn.fit(source, config=config, out=tmp_path)
    assert counts["operations"] > 1000 and model.network.device.type == "cpu"
    assert model.metrics["checks"] and (tmp_path / "report.html").exists()
    assert not of_a_table or "shocks" in [each["kind"] for each in model.mechanisms]


@pytest.mark.parametrize("head", ["diffusion", "direct", "deterministic"])
def test_an_update_has_the_cpus_gradient_and_seldom_waits(head):
    config = load_config({"model.head": head, "ramification": {"runs": 2, "steps": 2}})
    training = Training.from_scratch(from_simulator(copiers(), config), config)
    network, batch = training.predictor.network, training.training.batch(32, stream(0))

    def gradients():
        (loss,) = network.losses(batch, stream(1))
        return torch.autograd.grad(loss, list(network.encoder.parameters()))

    on_cpu = gradients()
    with stand_in_gpu() as counts:
        network.to(DEVICE)
        on_device = gradients()
        assert counts["waits"] <= 2
        torch.testing.assert_close([each.cpu() for each in on_device], list(on_cpu))


def test_a_surrogate_on_a_gpu_gets_one_worker():
    model = gdn.load(PREDATOR_PREY)
    assert workers_for(model, None) is None
    with stand_in_gpu():
        assert (workers_for(model.to("gpu"), None), workers_for(model, 3)) == (1, 3)


def test_the_flag_chooses_the_device(cli, refused):
    forecast = [
        "forecast",
        PREDATOR_PREY,
        "--steps",
        1,
        "--runs",
        1,
        "--overwrite",
        "--out",
        "a.csv",
    ]
    for device, is_used in (("gpu", True), ("cpu", False)):
        with stand_in_gpu() as counts:
            assert cli(*forecast, "--device", device)[0] == 0
        assert bool(counts["operations"]) == is_used
    if not gpu.has_gpu():
        assert "finds none" in refused(*forecast, "--device", "gpu")
        assert "finds none" in refused("train", "--device", "gpu")
    assert "accelerator: cpu" in cli("train", "--device", "cpu", "--print_config")[1]


def test_apples_gpu_needs_a_recent_torch(monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.5.1"))
    with pytest.raises(InputError, match="needs torch 2.6"):
        device_of("mps")
    assert device_of(DEVICE) == DEVICE


def test_loading_a_model_leaves_all_generators_as_they_were(monkeypatch):
    reseeded, before = [], torch.get_rng_state()
    monkeypatch.setattr(torch.cuda, "manual_seed_all", reseeded.append)
    gdn.load(PREDATOR_PREY)
    assert not reseeded and torch.equal(torch.get_rng_state(), before)
    with torch.random.fork_rng([]):
        torch.manual_seed(7)
    assert reseeded == [7]


@pytest.mark.slow
def test_the_gpu_check_compares_the_devices_or_stops(monkeypatch, capsys):
    if not gpu.has_gpu():
        with pytest.raises(SystemExit, match="no GPU"):
            gpu.main()
    small = {**QUICK, "training.updates": 20, "ramification": {"steps": 2, "branches": 4}}
    monkeypatch.setattr(gpu, "CONFIG", small | {"simulator": {"agents": 100, "alive": 40}})
    monkeypatch.setattr(gpu, "STEPS", 2)
    with stand_in_gpu():
        gpu.main()
    assert "| forecast, s |" in capsys.readouterr().out
