"""A second process gives the results of the first, and gets none of the user's code."""

import os
import time
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import QUICK
from later import breeders
from mechanisms import sleepers, table_of

import gdn
from gdn.api import hardware
from gdn.config.loading import load_config
from gdn.support import second_process as module
from gdn.support.budget import Budget, note_cut, seconds_left, within
from gdn.support.progress import say
from gdn.support.second_process import second_process, side_by_side

pytestmark = pytest.mark.slow


def in_second_process(task, folder):
    """The first task waits until the second process has begun, so this one cannot take it back."""
    begun = Path(folder, f"begun-{time.time_ns()}")

    def wait():
        while not begun.exists():
            time.sleep(0.01)

    return side_by_side([wait, partial(side_by_side, [begun.touch, task])])[1][1]


def own_pid():
    return os.getpid()


def test_tasks_move_to_it_and_back(tmp_path, capsys, monkeypatch):
    with second_process(warm_up=int):
        assert in_second_process(os.getpid, tmp_path) != os.getpid()
        in_second_process(partial(say, "Added: memory"), tmp_path)
        assert "Added: memory" in capsys.readouterr().err
        with within(Budget(ends=time.time() + 1000)) as budget:
            assert 900 < in_second_process(seconds_left, tmp_path) < 1000
            in_second_process(partial(note_cut, "the checks"), tmp_path)
        assert budget.cuts == {"the checks"}

        process = module._running.get()
        assert process.offer(own_pid) is None and process.offer(lambda: 0) is None
        monkeypatch.setattr(module, "MAX_TASK_BYTES", 10_000)
        assert process.offer(partial(len, bytes(20_000))) is None

        failing = process.offer(partial(int, "no number"))
        assert failing.result() is None
        assert side_by_side([partial(time.sleep, 0.1), os.getpid]) == [None, os.getpid()]
        with pytest.raises(ValueError, match="no number"):
            side_by_side([partial(time.sleep, 0.1), partial(int, "no number")])
    with second_process(warm_up=int):
        pid = module._running.get()._process.pid
        assert psutil.pid_exists(pid)
    assert not psutil.pid_exists(pid)


def test_a_fit_is_the_same_wherever_its_tasks_run(monkeypatch):
    """The first table has a trial of memory, and the second further networks for births."""
    config = {**QUICK, "model": {"width": 16, "head": "direct", "without": ["doubt"]}}
    sources = [
        (table_of(sleepers(20), runs=8, steps=12), {"updates": 200, "batch": 32}),
        (table_of(breeders(), runs=5, steps=4), {"updates": 10}),
    ]

    def fit_both():
        return [gdn.fit(table, config={**config, "training": own}) for table, own in sources]

    alone = fit_both()
    assert "memory" in [each["kind"] for each in alone[0].mechanisms]

    replies, offer = [], module._SecondProcess.offer

    def offer_and_wait(process, task):
        """The second process then does every task that it may."""
        offered = offer(process, task)
        replies.append(offered and offered.result())
        return offered

    monkeypatch.setattr(module._SecondProcess, "offer", offer_and_wait)
    with second_process(warm_up=int):
        shared = fit_both()
    assert len(replies) > 5 and all(replies)
    for one, other in zip(alone, shared, strict=True):
        assert {**one.metrics, "seconds": 0} == {**other.metrics, "seconds": 0}
        assert one.history == other.history
        forecasts = (gdn.forecast(each, steps=3, runs=2) for each in (one, other))
        pd.testing.assert_frame_equal(*forecasts)


@pytest.mark.parametrize(
    ("preset", "loads", "threads", "is_started"),
    [
        (None, [10, 20], None, True),
        (None, [100, 10], None, False),
        (None, [0, 0], "1", False),
        ("paper/psi1", [0, 0], None, False),
    ],
)
def test_it_starts_for_a_small_network_if_a_core_is_idle_and_no_threads_are_set(
    preset, loads, threads, is_started, monkeypatch
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if threads:
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr("gdn.support.threads._counts_of_cores", lambda: range(1000))
    monkeypatch.setattr(psutil, "cpu_percent", lambda **_: loads)
    warm_ups = []
    monkeypatch.setattr(hardware, "second_process", lambda warm_up: warm_ups.append(warm_up))
    hardware.on_idle_core(load_config(preset))
    assert len(warm_ups) == is_started
    for warm_up in warm_ups:
        warm_up()
