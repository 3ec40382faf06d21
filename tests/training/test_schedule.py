"""When a training ends, and which outcomes its batches favour."""

from dataclasses import replace

import numpy as np
import pytest
from learning import model_of

from abms import Field
from gdn.config.sections import ModelConfig, RamificationConfig
from gdn.data.from_simulators import ramify
from gdn.encoding.inputs.features import Features
from gdn.encoding.transitions import encode
from gdn.surrogate.contents import LossHistory
from gdn.training.schedule import Schedule

UPDATES = np.arange(100, 2001, 100)
FALLING, FLAT_FROM_400 = 1 - UPDATES / 4000, np.maximum(1 - UPDATES / 1000, 0.6)


def schedule_after(validation, classes):
    history = LossHistory(
        update=UPDATES.tolist(), validation=list(validation), classes=list(classes)
    )
    return Schedule.after(history, updates=2000)


def test_a_training_ends_soon_after_its_loss_has_gone_flat():
    schedule = schedule_after(FLAT_FROM_400, FLAT_FROM_400)
    assert (schedule.flat_at, schedule.end) == (700, 900)
    rates = [schedule.rate_factor(done) for done in range(100, 901)]
    assert (np.diff(rates) < 0).all() and rates[-1] == 0
    assert rates[:600] == [Schedule.whole(2000).rate_factor(done) for done in range(100, 700)]


def test_it_goes_on_while_the_loss_or_a_rare_events_small_part_of_it_falls():
    assert schedule_after(FALLING, FLAT_FROM_400).end == 2000
    assert schedule_after(FLAT_FROM_400 + 14, FALLING / 100).end == 2000


def test_rare_outcomes_come_in_more_batches_but_weigh_what_they_did(rng):
    fields = [Field("age", "real", static=True), Field("won", "categorical", categories=[0, 1])]
    lottery = model_of(
        fields,
        lambda rng: {"age": rng.random(500), "won": np.zeros(500, int)},
        lambda state, rng: {"won": 1 * (rng.random(500) < 0.002)},
    )
    data, _ = ramify(lottery, RamificationConfig(runs=100, steps=1, branches=1), seed=0)
    features = Features.fit(lottery.schema, lottery.graph, [data.states])
    examples, _ = encode([data], features, lottery.graph, ModelConfig())

    def shares_of_winners(examples):
        batches = [examples.batch(200, rng) for _ in range(400)]
        return np.array([batch.weight @ batch.shares[:, 1] for batch in batches])

    plain, favoured = map(shares_of_winners, (examples, replace(examples, oversamples_rare=True)))
    assert favoured.mean() == pytest.approx(examples.classes.mean(), rel=0.1)
    assert favoured.std() < plain.std() / 2
