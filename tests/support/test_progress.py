"""The display of a command's parts, and its estimate of the time left, on a clock of the test's."""

import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from gdn.support import progress, time_left
from gdn.support.time_left import Count, Parts


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(time_left, "time", SimpleNamespace(time=lambda: clock.now))
    return clock


def test_the_time_left_is_exact_if_the_parts_take_their_usual_shares(clock):
    parts = Parts({"data": 1, "learning": 10, "checking": 5})
    assert (parts.title, parts.seconds_left()) == ("part 1 of 3: data", None)
    clock.now += 2
    parts.begin("learning")
    with parts.following(count := Count(total=1000)):
        clock.now += 5
        count.update(250)
        assert (parts.title, parts.seconds_left()) == ("part 2 of 3: learning", 15 + 10)
    clock.now += 15
    parts.begin("checking")
    clock.now += 4
    assert parts.seconds_left() == pytest.approx(6)
    clock.now += 60
    assert parts.seconds_left() is None


def test_the_time_left_ends_at_a_deadline_and_counts_only_new_work(clock):
    parts = Parts({"learning": 1}, deadline=clock.now + 30)
    assert (parts.title, parts.seconds_left()) == ("learning", 30)
    with parts.following(count := Count(total=100, done=80)):
        clock.now += 4
        count.update(10)
        assert parts.seconds_left() == 4


def test_parts_can_be_skipped_and_added():
    parts = Parts({"data": 1, "learning": 1, "checking": 1, "report": 1})
    parts.begin("something else")
    parts.begin("checking")
    assert parts.title == "part 2 of 3: checking"
    parts.insert({"learning": 1, "checking": 1})
    parts.begin("learning")
    assert parts.title == "part 3 of 5: learning"


@pytest.mark.parametrize("is_terminal", [False, True])
def test_many_loops_share_one_display_which_ends_with_an_error(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(time_left, "SECONDS_BETWEEN_UPDATES", 0.001)
    monkeypatch.setattr(time_left, "SECONDS_BETWEEN_LOG_LINES", 0)

    def wait_for(text):
        for _ in range(5000):
            if text in screen.getvalue():
                return
            time.sleep(0.001)
        pytest.fail(f"{text} is not in {screen.getvalue()}")

    with pytest.raises(KeyError), progress.parts({"learning": 1, "checking": 1}):
        for _ in progress.bar(range(3), "training"):
            wait_for("part 1 of 2: learning")
        for _ in progress.bar(range(3), "checking"):
            wait_for("part 2 of 2: checking")
            raise KeyError
    assert "training" not in screen.getvalue()
    assert ("\n" in screen.getvalue()) != is_terminal
    assert not [each for each in threading.enumerate() if "_line" in each.name]
