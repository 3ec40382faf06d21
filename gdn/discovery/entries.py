"""Learning how agents enter: births, arrivals from outside, and the newcomers' fields."""

from collections.abc import Sequence

import numpy as np

from abms.schema import Field, Schema
from abms.simulator import stream
from gdn.config.sections import Config, ModelConfig
from gdn.data.training_data import TrainingData
from gdn.data.whole_steps import WholeStep, count_births, each_once, thinned, whole_steps
from gdn.discovery.arrivals import fit_arrivals, rate_in_words
from gdn.discovery.small import MIN_UNITS, data_of_units, head_of, trained_on_units
from gdn.encoding.births import birth_examples
from gdn.encoding.changes import change_of
from gdn.encoding.newcomers import (
    ABSENT,
    INHERITED,
    OF_ANYONE,
    Base,
    Newcomers,
    Origin,
    columns_of,
    own_fields,
)
from gdn.encoding.units import MOST_CLASSES, UnitExamples, as_population, parameters_of
from gdn.predictor.finding import MIN_STATES
from gdn.predictor.predictor import Predictor
from gdn.support.progress import counted, say
from gdn.support.streams import Stream
from gdn.surrogate.stages.entries import ArrivalStage, BirthStage, ChildStage
from gdn.surrogate.stages.stage import Stage

BIRTH_SHARE, NEWCOMER_SHARE = 0.3, 0.2
"""Their updates, as shares of `training.updates`."""
MOST_AGENTS = 600_000
OFTEN_EXACT = 0.1
"""A base that this share of the newcomers have exactly is preferred to one that is merely near."""

_Observed = tuple[Newcomers, dict[str, np.ndarray]]
"""Newcomers of the data, with their fields."""


def birth_stages(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    if count_births(data) < MIN_UNITS:
        return []
    parts = [whole_steps(part, data.schema) for part in (data.training, data.validation)]
    rng = stream(config.seed, Stream.SIDE_STAGES, 1)
    share = MOST_AGENTS / sum(step.before.here.sum() for part in parts for step in part)
    training, validation = (
        [birth_examples(agents.features, step) for step in thinned(part, share, rng)]
        for part in parts
    )
    units = data_of_units(data, training, validation, graph=agents.graph, space=data.schema.space)
    predictor = trained_on_units(
        units, config, ModelConfig(head="direct", memory="off"), share=BIRTH_SHARE
    )
    reason = "Agents have children, whose fields are drawn given their parent's."
    return [BirthStage(predictor, agents=agents, reason=reason)]


def newcomer_stages(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    if not data.schema.entering:
        return []
    training, validation = (
        whole_steps(part, data.schema) for part in (data.training, data.validation)
    )
    parts = [
        each_once(training, data.timeline),
        each_once(validation, data.timeline, beyond=training),
    ]
    children, arrivals = (
        [[_observed(step, born=born) for step in part] for part in parts] for born in (True, False)
    )
    stages: list[Stage] = []
    if _are_enough(children, "birth"):
        origins, predictor = _learned_fields(agents, data, config, children)
        stages.append(ChildStage(predictor, agents=agents, origins=origins))
    if _are_enough(arrivals, "arrival"):
        rate = fit_arrivals(agents.features, [*parts[0], *parts[1]])
        origins, predictor = _learned_fields(agents, data, config, arrivals)
        reason = rate_in_words(rate)
        stages.append(
            ArrivalStage(predictor, agents=agents, origins=origins, rate=rate, reason=reason)
        )
    return stages


def _observed(step: WholeStep, *, born: bool) -> _Observed:
    parents = step.after.parent_places
    run, place = np.nonzero(step.entered & ((parents >= 0) == born))
    newcomers = Newcomers(step=step, run=run, parent=parents[run, place] if born else None)
    return newcomers, {name: values[run, place] for name, values in step.after.values.items()}


def _are_enough(parts: Sequence[Sequence[_Observed]], what: str) -> bool:
    count = sum(len(newcomers.run) for part in parts for newcomers, _ in part)
    if 0 < count < MIN_UNITS:
        say(f"Note: the rows learned from have only {counted(count, what)}, too few to forecast.")
    return count >= MIN_UNITS


def _learned_fields(
    agents: Predictor, data: TrainingData, config: Config, parts: Sequence[Sequence[_Observed]]
) -> tuple[dict[str, Origin], Predictor]:
    """`parts` are the newcomers that train and those that validate."""
    schema = data.schema
    parts = [[each for each in part if len(each[0].run)] for part in parts]
    origins = _origins(schema, [*parts[0], *parts[1]])

    def examples(newcomers: Newcomers, values: dict[str, np.ndarray]) -> UnitExamples:
        columns, step = columns_of(agents.features, origins, newcomers), newcomers.step
        outcomes = {
            field.name: origins[field.name].coded(field, values[field.name], newcomers)
            for field in own_fields(schema)
        }
        units = as_population(columns, parameters_of(step.before, newcomers.run))
        return UnitExamples.of(columns, units, outcomes, row=step.row[newcomers.run])

    training, validation = ([examples(*each) for each in part] for part in parts)
    units = data_of_units(data, training, validation, space=schema.space)
    model = ModelConfig(head=head_of(config), memory="off", rescale=config.model.rescale)
    return origins, trained_on_units(units, config, model, share=NEWCOMER_SHARE)


def _origins(schema: Schema, observed: Sequence[_Observed]) -> dict[str, Origin]:
    bases: list[Base] = ["fixed", "parent after", "parent before"]
    if observed[0][0].parent is None:
        has_many_states = sum(newcomers.step.before.runs for newcomers, _ in observed) >= MIN_STATES
        bases = ["fixed", "mean"] if has_many_states else ["fixed"]
    origins = {}
    for field in own_fields(schema):
        if field.categorical:
            origins[field.name] = _origin_of_category(field, observed, bases)
        elif field.name not in schema.axes[1:]:
            names = schema.axes if field.name in schema.axes else [field.name]
            origins |= _origin_of_numbers(schema, names, observed, bases)
    return origins


def _values_and_bases(
    name: str, observed: Sequence[_Observed], base: Base, fixed: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.concatenate([values[name] for _, values in observed]),
        np.concatenate([newcomers.base(name, base, fixed) for newcomers, _ in observed]),
    )


def _origin_of_category(
    field: Field, observed: Sequence[_Observed], bases: Sequence[Base]
) -> Origin:
    """A class counts as inherited if that leaves less to chance."""
    by_entropy: dict[float, Origin] = {}
    for base in (each for each in bases if each != "mean"):
        codes, of_parent = _values_and_bases(field.name, observed, base)
        if base != "fixed":
            codes = np.where(codes == of_parent, INHERITED, codes)
        counts = np.unique(codes, return_counts=True)[1]
        if len(field.categories) > MOST_CLASSES:
            codes = np.where(codes > ABSENT, OF_ANYONE, codes)
        entropy = -counts @ np.log(counts / counts.sum())
        by_entropy.setdefault(entropy, Origin(base=base, classes=tuple(np.unique(codes).tolist())))
    return by_entropy[min(by_entropy)]


def _origin_of_numbers(
    schema: Schema, names: Sequence[str], observed: Sequence[_Observed], bases: Sequence[Base]
) -> dict[str, Origin]:
    """One base for a number, or for all axes of the position."""
    fixed = {name: _usual(_values_and_bases(name, observed, "fixed")[0]) for name in names}

    def misfit(base: Base) -> tuple[float, float]:
        pairs = {name: _values_and_bases(name, observed, base, fixed[name]) for name in names}
        changes = np.stack(
            [change_of(schema, name, old, new) for name, (new, old) in pairs.items()]
        )
        changes = changes[:, ~np.isnan(changes).any(axis=0)]
        if not changes.size:
            return 0, np.inf
        exact = float((changes == 0).all(axis=0).mean())
        # A position that is exactly the parent's is one of several moves, and no better for that.
        counts_as_exact = exact >= OFTEN_EXACT and (schema[names[0]].kind == "real" or exact > 0.9)
        return -exact * counts_as_exact, float(changes.std(axis=1).sum())

    base = min(bases, key=misfit)
    return {name: Origin(base=base, fixed=fixed[name]) for name in names}


def _usual(values: np.ndarray) -> float:
    """A value that many have exactly, or else the median."""
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return 0.0
    distinct, counts = np.unique(values, return_counts=True)
    is_often = counts.max() >= OFTEN_EXACT * len(values)
    return float(distinct[counts.argmax()] if is_often else values[len(values) // 2])
