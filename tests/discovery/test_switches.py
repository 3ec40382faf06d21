"""What switches a mechanism on or off, and resuming a training that has found one."""

import mechanisms
import numpy as np
import pandas as pd
import pytest
import torch
from learning import SMALL, from_rows, from_simulator, kinds, paths

import gdn
from abms.errors import InputError
from benchmarks.mechanisms import fires, heat, switched_on
from gdn.api.sources import Simulated
from gdn.config.loading import load_config
from gdn.discovery.surrogate import train


@pytest.mark.slow
@pytest.mark.parametrize(("model", "as_table"), [(fires, True), (heat, False)])
def test_all_stay_off_on_a_model_without_them(model, as_table):
    assert switched_on(model(), seed=0, as_table=as_table, **SMALL) == set()


@pytest.mark.slow
def test_the_config_forces_them_on_and_off():
    assert (
        kinds(
            from_simulator(
                mechanisms.sleepers(), **{"model.memory": "off", "training.updates": 200}
            )
        )
        == []
    )
    switches = {"memory": 3, "population": "on", "rounds": 2, "shocks": 2}
    model = from_simulator(mechanisms.loners(20), model=switches, **{"training.updates": 20})
    assert sorted(kinds(model)) == ["memory", "population", "rounds", "shocks"]
    memory, turns, _, shocks = model.features.channels
    assert (memory.horizon, turns.rounds, len(shocks.factors)) == (3, 2, 2)
    assert len(gdn.forecast(model, steps=2, runs=3)) == 3 * 3 * 20


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"shocks": 5}, "at most 4"),
        ({"memory": -1}, "model.memory"),
        ({"rounds": "sometimes"}, "model.rounds must be"),
        ({"memory": "on", "head": "paper"}, "needs the diffusion or the direct head"),
    ],
)
def test_a_switch_that_cannot_be_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load_config({"model": settings})


@pytest.mark.slow
def test_a_training_that_has_found_memory_resumes_to_the_same_weights(tmp_path, capsys):
    config = load_config([SMALL, {"ramification.branches": 1, "training.updates": 500}])
    data = Simulated(mechanisms.sleepers(), config).data
    whole = train(data, config)

    def stop_late(row):
        if row["update"] >= 360:
            raise KeyboardInterrupt

    checkpoint = tmp_path / "checkpoint.safetensors"
    with pytest.raises(KeyboardInterrupt):
        train(data, config, checkpoint=checkpoint, log=stop_late)
    capsys.readouterr()
    resumed = train(data, config, checkpoint=checkpoint, resume=True)
    assert "Found" not in capsys.readouterr().err and kinds(resumed) == ["memory"]
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict())


@pytest.mark.slow
def test_walkers_seen_going_east_and_west_keep_their_way_north_too(rng):
    pace = rng.normal(0, 1.2, (20, 1, 30)) + rng.normal(0, 0.1, (20, 10, 30)).cumsum(axis=1)
    run, step, agent = np.indices(pace.shape).reshape(3, -1)
    along, across = (
        (rng.normal(0, 99, (20, 1, 30)) + pace.cumsum(axis=1)).ravel(),
        rng.normal(0, 0.3, pace.size),
    )
    table = pd.DataFrame({"run": run, "step": step, "agent": agent, "x": along, "y": across})
    model = from_rows(table, **{"model.population": "off"})
    north = table.rename(columns={"x": "y", "y": "x"})
    moves = np.diff(paths(gdn.forecast(model, start=north, steps=1, runs=1), "y"), axis=1)
    assert np.corrcoef(moves.ravel(), pace[:, -1].ravel())[0, 1] > 0.8
