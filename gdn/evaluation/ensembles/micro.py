"""The micro protocol: each agent's next state against the simulator's (Cozzi et al. 2025, C.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from abms import Field, Population, Simulator
from abms.population import concatenate
from abms.simulator import branch, stream
from gdn.config.sections import Config
from gdn.evaluation.ensembles.plan import (
    LIGHT_PROTOCOL_BRANCHES,
    LIGHT_PROTOCOL_STATES,
    SAMPLES_PER_STATE,
    scored_fields,
    state_for,
)
from gdn.evaluation.scores.metrics import emd
from gdn.support.progress import bar
from gdn.support.streams import Stream
from gdn.surrogate.model import Surrogate

REAL_TOLERANCE = 0.01
"""A real value counts as right within this share of the field's standard deviation."""
Sample = dict[str, np.ndarray]
"""Each field's next values, `(agents, branches)`. They are -1 or NaN if the agent leaves."""


@dataclass(frozen=True, kw_only=True)
class MicroScores:
    """`micro` in `metrics.json`. A score is None if there is no transition of its kind.

    A transition is deterministic if all the simulator's branches agree on the scored fields. A
    floor is the same score for another sample of the simulator. The deterministic floor can be
    above 0, because a transition with a rare outcome looks deterministic until that is drawn.
    """

    emd: float | None
    floor: float | None
    emd_stochastic: float | None
    floor_stochastic: float | None
    emd_deterministic: float | None
    error_rate_deterministic: float | None
    floor_deterministic: float | None
    protocol: str
    states: int
    branches: int
    fields: list[str]


@dataclass(frozen=True, kw_only=True)
class OneAgent:
    """The least predictable agent's next values by field, `(branches,)`, from both models."""

    title: str
    simulator: Sample
    surrogate: Sample


@dataclass(frozen=True)
class Micro:
    scores: MicroScores
    one_agent: OneAgent | None


def micro_protocol(
    model: Simulator,
    simulator: Simulator,
    state: Population,
    config: Config,
    *,
    full: bool,
    spreads: Mapping[str, float],
) -> Micro:
    """Compare next states along a run from `state`, on fewer states and branches unless `full`.

    `spreads` holds the standard deviation of each real-valued field.
    """
    fields = scored_fields(simulator, config)
    steps = max(1, config.evaluation.steps - 1)
    states = steps if full else min(steps, LIGHT_PROTOCOL_STATES)
    compared_steps = np.linspace(0, steps - 1, states).round()
    branches = config.evaluation.branches
    branches = branches if full else min(branches, LIGHT_PROTOCOL_BRANCHES)
    tolerances = {
        field.name: REAL_TOLERANCE * spreads.get(field.name, 0)
        for field in fields
        if field.kind == "real"
    }

    errors, floors, error_rates = [], [], []
    rare_events: list[np.ndarray] = []
    variations: list[np.ndarray] = []
    one_agent = None
    main_rng = stream(config.seed, Stream.MICRO_BRANCHES)
    model_state = state_for(model, simulator, state)
    for step in bar(range(steps), "checking single agents"):
        if step in compared_steps and state.here.any():
            rng = stream(config.seed, Stream.MICRO_BRANCHES, step)
            drawn = _sample_next_values(model, model_state, branches, fields, rng)
            truths = [
                _sample_next_values(simulator, state, branches, fields, rng)
                for _ in range(SAMPLES_PER_STATE)
            ]
            variation = np.mean([_mismatch_rate(truth, truths[0], {}) for truth in truths], axis=0)
            if not any(earlier.any() for earlier in variations):
                agent = int(variation.argmax())
                one_agent = OneAgent(
                    title=f"agent {np.flatnonzero(state.here[0])[agent]} at step {state.time}",
                    simulator={name: values[agent] for name, values in truths[0].items()},
                    surrogate={name: values[agent] for name, values in drawn.items()},
                )
            variations.append(variation)
            rare_events.append(_rare_event_rates(truths))
            errors.append(_mean_emd(fields, [(drawn, truth) for truth in truths]))
            floors.append(_mean_emd(fields, list(combinations(truths, 2))))
            error_rates.append(_mismatch_rate(drawn, truths[0], tolerances))
        state = simulator.step(state, main_rng)
        before, model_state = model_state, state_for(model, simulator, state)
        if isinstance(model, Surrogate):
            model_state = model.with_step_remembered(before, model_state)

    stochastic = np.concatenate([[], *variations]) > 0
    everyone = np.ones_like(stochastic)
    rare_event_rates = np.concatenate([[], *rare_events])

    def mean(by_state: list[np.ndarray], among: np.ndarray) -> float | None:
        return float(np.concatenate(by_state)[among].mean()) if among.any() else None

    scores = MicroScores(
        emd=mean(errors, among=everyone),
        floor=mean(floors, among=everyone),
        emd_stochastic=mean(errors, among=stochastic),
        floor_stochastic=mean(floors, among=stochastic),
        emd_deterministic=mean(errors, among=~stochastic),
        error_rate_deterministic=mean(error_rates, among=~stochastic),
        floor_deterministic=float(rare_event_rates.mean()) if len(rare_event_rates) else None,
        protocol="full" if full else "light",
        states=states,
        branches=branches,
        fields=[field.name for field in fields],
    )
    return Micro(scores, one_agent)


def _sample_next_values(
    stepper: Simulator,
    state: Population,
    branches: int,
    fields: Sequence[Field],
    rng: np.random.Generator,
) -> Sample:
    """Draw `branches` next states for the agents who are present in the one run of `state`."""
    at_once = state.runs_at_once()
    counts = [min(at_once, branches - first) for first in range(0, branches, at_once)]
    after = concatenate([branch(stepper, state, count, rng) for count in counts])
    sample = {}
    for field in fields:
        values = np.where(after.here, after[field.name], -1 if field.categorical else np.nan)
        sample[field.name] = values.T[state.here[0]]
    return sample


def _mean_emd(fields: Sequence[Field], pairs: Sequence[tuple[Sample, Sample]]) -> np.ndarray:
    """Each agent's earth mover's distance, averaged over the fields and the pairs of samples."""
    distances = [
        emd(field, one[field.name], other[field.name]) for one, other in pairs for field in fields
    ]
    return np.mean(distances, axis=0)


def _rare_event_rates(truths: Sequence[Sample]) -> np.ndarray:
    """Return the last sample's error rates for agents that look deterministic in the others."""
    *others, last = truths
    seems_certain = sum(_mismatch_rate(other, truths[0], {}) for other in others) == 0
    return _mismatch_rate(last, truths[0], {})[seems_certain]


def _mismatch_rate(sample: Sample, other: Sample, tolerances: Mapping[str, float]) -> np.ndarray:
    """Return the share of each agent's draws that differ from its first draw in `other`."""
    matches = [
        np.isclose(values, other[name][:, :1], rtol=0, atol=tolerances.get(name, 0), equal_nan=True)
        for name, values in sample.items()
    ]
    return 1 - np.all(matches, axis=0).mean(axis=1)
