"""Filling in a table of agents with holes: each agent's chances, or its band, at each step."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abms import Field
from abms.errors import require
from abms.simulator import stream
from gdn.config.sections import Config
from gdn.data.constraints.pairs import Values
from gdn.data.from_tables import observed_pairs
from gdn.evaluation.verdict.result import Verdict
from gdn.nn.diffusion import DiffusionHead
from gdn.support.files import plain
from gdn.support.progress import bar, counted
from gdn.support.storage import check_room
from gdn.support.streams import Stream
from gdn.surrogate.imputation.sampler import Sampler
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel
from gdn.tables.writing.trajectories import step_column

CHAINS, CHAINS_OF_A_LARGE_TABLE, LARGE_TABLE_ROWS = 8, 4, 10_000
WARM_UP_SHARE = 0.25
MEAN_LENGTHS = (np.inf, np.inf, 4)
"""Sweeps take turns to redraw whole stretches, and pieces of about this many steps."""
MAX_CHAIN_ERROR = 0.25
"""The verdict fails if the chains' mean is less exact than this, in standard deviations."""


@dataclass(frozen=True, kw_only=True)
class FilledTable:
    """The `estimate` has a row for each step and agent.

    totals: over the agents, as `step`, `statistic`, `mean`, `low` and `high`, for the first run.
    chain_error: the standard error of the estimates, by how much the chains differ, as a share of
        the standard deviation that is left.
    """

    verdict: Verdict
    estimate: pd.DataFrame
    totals: pd.DataFrame
    panel: Panel
    chain_error: float
    notes: list[str]

    def metrics(self) -> dict[str, Any]:
        return plain(
            {
                "verdict": asdict(self.verdict),
                "method": "agents",
                "unseen_rows": (~self.panel.is_seen).sum(),
                "chain_error": self.chain_error,
                "warnings": [*self.verdict.reasons, *self.notes],
            }
        )


def fill_in(model: Surrogate, panel: Panel, config: Config) -> FilledTable:
    """`panel` has a row for each step and agent, with placeholders where it is unseen."""
    sweeps, level = config.assimilation.sweeps, config.assimilation.level
    require(not panel.is_seen.all(), f"{panel.name} has no holes, so there is nothing to fill in.")
    chains = CHAINS if len(panel.is_seen) < LARGE_TABLE_ROWS else CHAINS_OF_A_LARGE_TABLE
    memory = 16.0 * sweeps * chains * len(panel.is_seen) * len(panel.unseen)
    check_room("The draws", "Lower assimilation.sweeps, or take fewer runs.", memory=memory)
    first_values, notes = _first_values(model, panel)
    sampler = Sampler(
        model.predictor,
        panel,
        chains=chains,
        first_values=first_values,
        defaults=model.defaults,
        rng=stream(config.seed, Stream.IMPUTATION, 2),
    )
    sampler.start_from_a_forecast()
    kept = []
    for number in bar(range(sweeps), "filling in"):
        sampler.sweep(mean_length=MEAN_LENGTHS[number % len(MEAN_LENGTHS)])
        if number >= WARM_UP_SHARE * sweeps:
            kept.append({name: values.copy() for name, values in sampler.values.items()})
    draws = {name: np.stack([each[name] for each in kept]) for name in panel.unseen}

    columns: dict[str, Any] = {}
    for field in panel.schema.dynamic:
        columns |= _columns_of(field, draws[field.name], level)
    keys = _keys_of(panel)
    estimate = pd.DataFrame({**keys, "observed": panel.is_seen, **columns})
    error = max(_chain_error(panel.schema[name], each) for name, each in draws.items())
    return FilledTable(
        verdict=_verdict(model, panel, error, broken=_broken_rules(model, panel)),
        estimate=estimate,
        totals=_totals(model, panel, draws, level),
        panel=panel,
        chain_error=error,
        notes=[*notes, *_notes(model)],
    )


def _first_values(model: Surrogate, panel: Panel) -> tuple[Values, list[str]]:
    """Where unseen agents begin: as in training, if the table begins then too. And notes."""
    first, rows = (model.first_states or model).start, panel.rows
    began = first.naming.clock.labels(first.steps).astype(str)
    begins = rows.naming.clock.labels(rows.tick[rows.first_snapshots]).astype(str)
    if np.isin(begins, began).all() or not panel.is_seen.any():
        state = first.population
        return {name: state[name][state.here] for name in panel.unseen}, []
    note = (
        f"The table begins at {begins[0]}, and the training runs at {began[0]}. So unseen agents "
        "are taken to begin like the observed ones. If the run began earlier, add an empty row."
    )
    return panel.first_values, [note] * bool((rows.is_first & ~panel.is_seen).any())


def _keys_of(panel: Panel) -> dict[str, Any]:
    rows, naming = panel.rows, panel.rows.naming
    keys = {name: np.array(labels)[rows.run_of_row] for name, labels in naming.runs.items()}
    keys[naming.step] = step_column(naming.clock, rows.tick[rows.snapshot])
    return keys | {naming.agent: np.array(naming.ids)[rows.agent]}


def _as_numbers(field: Field, draws: np.ndarray) -> dict[str, np.ndarray]:
    """By their columns: the indicator of each class, or else the number itself."""
    if not field.categorical:
        return {field.name: draws}
    return {f"{field.name} = {label}": draws == k for k, label in enumerate(field.categories)}


def _columns_of(field: Field, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """`draws` are `(sweeps, chains, rows)`."""
    draws = draws.reshape(-1, draws.shape[-1])
    if field.categorical:
        return {name: each.mean(axis=0) for name, each in _as_numbers(field, draws).items()}
    frame = pd.DataFrame(draws)  # It skips absent values.
    low, high = frame.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    mean = np.where(low == high, low, frame.mean())
    return {field.name: mean, f"{field.name}_low": low, f"{field.name}_high": high}


def _chain_error(field: Field, draws: np.ndarray) -> float:
    """By how much the chains differ, or else their earlier and their later sweeps."""
    between = drift = total = 0.0
    for values in map(np.nan_to_num, _as_numbers(field, draws).values()):
        between += values.mean(axis=0).var(axis=0, ddof=1).sum() / draws.shape[1]
        earlier, later = (half.mean(axis=(0, 1)) for half in np.array_split(values, 2))
        drift += ((earlier - later) ** 2).sum() / 4
        total += values.var(axis=(0, 1)).sum()
    return float(np.sqrt(max(between, drift) / total)) if total > 1e-12 else 0.0


def _totals(
    model: Surrogate, panel: Panel, draws: dict[str, np.ndarray], level: float
) -> pd.DataFrame:
    rows, frames = panel.rows, []
    for snapshot in np.flatnonzero(rows.run == 0):
        own = slice(*rows.first_row[snapshot : snapshot + 2])
        values = {
            name: each[..., own].reshape(-1, own.stop - own.start) for name, each in draws.items()
        }
        state = panel.population(np.array([snapshot])).repeat(len(next(iter(values.values()))))
        statistics = pd.DataFrame(
            model.statistics(replace(state, values={**state.values, **values}))
        )
        low, high = statistics.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        (step,) = step_column(rows.naming.clock, rows.tick[[snapshot]])
        summary = {"statistic": statistics.columns, "mean": statistics.mean().to_numpy()}
        frames.append(pd.DataFrame({"step": step, **summary, "low": low, "high": high}))
    return pd.concat(frames, ignore_index=True)


def _broken_rules(model: Surrogate, panel: Panel) -> list[str]:
    """The sentences of the constraints that the observations break."""
    pairs = observed_pairs(panel, np.ones(len(panel.is_seen), bool))
    broken = (rule for rule in model.predictor.rules if rule.broken_in(model.schema, pairs).any())
    return [rule.sentences(model.schema)[0] for rule in broken]


def _verdict(model: Surrogate, panel: Panel, error: float, *, broken: list[str]) -> Verdict:
    faults = [f"The table breaks a rule that the surrogate keeps: {rule}." for rule in broken]
    if error > MAX_CHAIN_ERROR:
        faults.append(
            "The independent chains disagree, so the estimates are off by about "
            f"{error:.0%} of a standard deviation. Raise assimilation.sweeps."
        )
    faults += [model.verdict_warning] if model.verdict_warning else []
    if faults:
        text = f"Use with care. {faults[0].replace('Use with care. ', '')}"
        return Verdict(passed=False, text=text, reasons=faults)
    unseen = counted(int((~panel.is_seen).sum()), "row")
    return Verdict(
        passed=True,
        text=f"Filled in: {unseen} of {len(panel.is_seen):,}. The independent chains "
        "agree. It is assumed that what was seen does not depend on what was not.",
    )


def _notes(model: Surrogate) -> list[str]:
    notes, head = [], model.network.head
    if isinstance(head, DiffusionHead) and head.has_denoiser:
        notes.append(
            "An agent's fields are taken to change independently within a step, and numbers by "
            "bell-shaped amounts. A surrogate with model.head 'direct' needs neither assumption."
        )
    if model.draws_agents_jointly:
        notes.append("Shared shocks and turns are averaged over, so the bands may be too narrow.")
    return notes
