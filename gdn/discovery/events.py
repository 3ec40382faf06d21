"""From a live model to a surrogate that has learned it action by action."""

import time
from dataclasses import replace

from abms import Population
from abms.adapters.mesa.simulator import MesaSimulator
from abms.population import INNER, concatenate
from abms.recording import NODE_LINKS, Recordings
from abms.simulator import stream
from gdn.config.box import Box
from gdn.config.sections import Config
from gdn.data.first_states import first_states_of_runs, first_states_of_simulator
from gdn.data.from_live_models import recorded
from gdn.encoding.inputs.features import Features
from gdn.mechanisms.events.columns import fields_by_column
from gdn.mechanisms.events.inner_state import with_idle_times
from gdn.mechanisms.events.stage import EventStage, terms_of
from gdn.mechanisms.events.study.lessons import Lessons, lessons_from
from gdn.support.budget import share_of_time
from gdn.support.folds import Fitted
from gdn.support.progress import begin_part, counted, say
from gdn.support.streams import Stream
from gdn.surrogate.contents import EventContents
from gdn.surrogate.of_events import EventSurrogate
from gdn.tables.naming import Start
from gdn.training.events import EventTraining
from gdn.training.learner import Log

RECORDING_SHARE = 0.25
"""The share of a time limit for recording runs. Studying them takes about as long again."""


def train_on_events(simulator: MesaSimulator, config: Config, log: Log) -> EventSurrogate:
    """Raises an `UnrecordableError` if the model does what events cannot hold."""
    began = time.perf_counter()
    with share_of_time(RECORDING_SHARE):
        recordings, states = recorded(simulator, config)
    begin_part("learning")
    surrogate = train_on_recordings(simulator, recordings, states, config, log).to_all
    return replace(surrogate, metrics={"seconds": {"train": time.perf_counter() - began}})


def train_on_recordings(
    simulator: MesaSimulator,
    recordings: Recordings,
    states: list[Population],
    config: Config,
    log: Log,
    *,
    draws_first_states: bool = True,
) -> Fitted[EventSurrogate]:
    """`states` are those of the first run. If it draws no first states, it makes no model."""
    rng = stream(config.seed, Stream.EVENTS)
    ranges = {name: list(bounds) for name, bounds in config.ramification.box.items()}
    lessons = lessons_from(recordings, simulator.schema, simulator.graph, list(ranges), rng)
    say(f"Learning from {lessons.events:,} events in {counted(len(recordings.runs), 'run')}.")
    starts, class_names = (
        _starts(recordings, lessons),
        [recordings.labels[each] for each in lessons.columns.classes],
    )
    inner = [name for name in recordings.inner if name in lessons.columns.names]
    sizes = replace(config.ramification, runs=len(recordings.runs), branches=1)
    config = replace(config, ramification=sizes, model=replace(config.model, events="on"))
    last_step = max(run.steps for run in recordings.runs)
    recordings.runs.clear()  # The logs are large.

    terms = terms_of(starts.parameters, ranges, starts.runs)
    training = EventTraining(lessons, terms, config, rng, log)
    rules, networks, history = training.run()
    stage = EventStage(
        columns=lessons.columns,
        class_names=class_names,
        geometry=lessons.geometry,
        rules=rules,
        network=networks.to_all,
        ranges=ranges,
        last_step=last_step,
    )
    box = Box.of(config.ramification.box, simulator)
    first_states = first_states_of_runs(simulator, box, starts)
    if draws_first_states:
        first_states = first_states_of_simulator(simulator, box, starts, config.seed)
    states = with_idle_times(states, lessons.columns)
    # Forecasts begin at the first state if parameters vary, or if the last state has no agents.
    start = states[0] if ranges or not states[-1].here.any() else states[-1]
    features = _features(simulator, lessons, [starts, *states], list(ranges))
    surrogate = EventSurrogate(
        config=config,
        stages=(),
        events=EventContents(
            stage=stage,
            graph=simulator.graph,
            features=features.within(config.ramification.box),
            example=replace(starts.take([0]), parameters={}),
            inner=inner,
        ),
        start=Start.of(replace(start, parameters={})),
        defaults=dict(first_states.defaults),
        first_states=first_states,
        whole_parameters=tuple(simulator.whole_parameters),
        simulator=simulator,
        history=history,
    )
    return networks.map(lambda network: surrogate.with_stage(network=network))


def _starts(recordings: Recordings, lessons: Lessons) -> Population:
    """The recorded runs' first states, with the inner state that matters."""
    starts = [run.start for run in recordings.runs]
    names = {INNER + name for name in (*lessons.columns.names, NODE_LINKS)}
    shared = sorted(names.intersection(*(start.hidden for start in starts)))
    return concatenate(
        [replace(each, hidden={name: each.hidden[name] for name in shared}) for each in starts]
    )


def _features(
    simulator: MesaSimulator, lessons: Lessons, states: list[Population], parameters: list[str]
) -> Features:
    """The scales of the fields, with the ranges of all that was recorded."""
    features = Features.fit(simulator.schema, simulator.graph, states, parameters=parameters)
    numbers = dict(features.numbers)
    for column, field in fields_by_column(simulator.schema).items():
        seen = lessons.values[lessons.columns.index(column)].distinct
        if field.name in numbers and field in simulator.schema.fields and len(seen):
            numbers[field.name] = replace(
                numbers[field.name], low=float(seen[0]), high=float(seen[-1])
            )
    return replace(features, numbers=numbers)
