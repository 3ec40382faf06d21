"""Runs that are paired: under one seed, each agent has the same luck whatever else is changed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from abms import Population, Simulator
from abms.errors import InputError, require
from abms.simulator import default_statistics, stream
from gdn.config.sections import Config
from gdn.config.simulators import simulator_of
from gdn.inference.setting_out import fixed_start_of, plan_of, start_with_parameters
from gdn.inference.stand_in import StandIn, started
from gdn.inference.starts import GivenStart, simulator_at_hand
from gdn.support.progress import bar
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.steering import Given, step_with_given
from gdn.tables.naming import Start
from gdn.tables.plan import Plan
from gdn.tables.reading import TableSource

Series = dict[str, np.ndarray]
"""Statistics by name, each `(runs, steps + 1)`."""
Edit = Callable[[int, Given, np.ndarray, np.ndarray], Given]
"""Changes the start's fields at step 0, or else a step's given ones. It gets the step, the values,
each place's agent `(runs, agents)` with -1 for a newcomer, and the runs' numbers."""
AGENTS_AT_ONCE = 200_000
RUNS_PER_FIT = 5
"""Where a surrogate has several fits, so many runs in a row follow the same one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Side:
    """A model that is ready to run.

    runner: measures the statistics, and if `draws_starts`, gives each run a new first state.
    start: the runs that are continued in turn, or else an example of a first state.
    """

    model: Simulator
    runner: Simulator
    draws_starts: bool
    start: Start
    parameters: Mapping[str, float]
    steps: int
    plan: Plan | None = None

    @classmethod
    def of(cls, runner: Simulator, parameters: Mapping[str, float] | None, *, steps: int) -> "Side":
        """`runner` is what `started` gives."""
        require(steps >= 1, "The number in steps= must be at least 1.")
        model = runner.stepper if isinstance(runner, StandIn) else runner
        for name in (each for each in parameters or {} if each not in runner.parameters):
            is_given = name in [field.name for field in model.schema.given]
            require(not is_given, f"'{name}' is a given input, and no parameter. Set it by plan=.")
            require(
                runner.parameters,
                f"This model has no parameters, so '{name}' cannot be set. A Mesa model names them "
                "in abms.from_mesa, and a surrogate learns those in ramification.box.",
            )
        if fixed := fixed_start_of(runner, parameters):
            start = start_with_parameters(model, fixed, parameters)
        else:
            start = Start.of(runner.initial(1, stream(TRIAL_SEED), parameters))
        return cls(
            model=model.paired() if isinstance(model, LearnedSimulator) else model,
            runner=runner,
            draws_starts=fixed is None,
            start=start,
            parameters=parameters or {},
            steps=steps,
        )

    def following(self, plan: TableSource | None, config: Config) -> "Side":
        if plan is None:
            return self
        read = plan_of(self.model, plan, config.table, start=self.start, steps=self.steps)
        return replace(self, plan=read)

    def planned_states(self) -> Iterator[Population]:
        """The start, with the given inputs of each step in turn."""
        state = self.start.population
        for step in range(1, self.steps + 1 if self.plan else 2):
            planned = self.plan.values(step, np.arange(state.runs), state) if self.plan else {}
            state = replace(state, values={**state.values, **planned})
            yield state

    @property
    def fits(self) -> int:
        return self.model.fits if isinstance(self.model, LearnedSimulator) else 1

    def fit_of(self, numbers: np.ndarray) -> np.ndarray:
        return numbers // RUNS_PER_FIT % self.fits

    def statistics(self, state: Population) -> dict[str, np.ndarray]:
        """The model's own, and the default ones."""
        own = self.runner.statistics(state)
        return own | default_statistics(self.model.schema, state) | own

    def series(
        self, runs: int | np.ndarray, seed: int, edit: Edit | None = None, label: str = ""
    ) -> Series:
        """`runs` is their count, or their numbers."""
        numbers = runs if isinstance(runs, np.ndarray) else np.arange(runs)
        size = self.start.population.agents
        at_once = min(max(1, AGENTS_AT_ONCE // size), self.start.population.runs_at_once(2**28))
        pieces = []
        for first in bar(range(0, len(numbers), at_once), label):
            states = self.states(numbers[first : first + at_once], seed, edit)
            steps = [self.statistics(state) for state, _ in states]
            pieces.append({name: np.column_stack([s[name] for s in steps]) for name in steps[0]})
        return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}

    def states(
        self, numbers: np.ndarray, seed: int, edit: Edit | None = None
    ) -> Iterator[tuple[Population, np.ndarray]]:
        """The observed runs with these `numbers` at each step, and each place's agent."""

        def rng_of(step: int) -> np.random.Generator:
            return stream(seed, Stream.PAIRED_RUNS, int(numbers[0]), step)

        model, origin, rng = self.model, numbers % self.start.population.runs, rng_of(0)
        if self.draws_starts:
            state = self.runner.initial(len(numbers), rng, self.parameters)
            agents = Start.of(state).agents
        else:
            state, agents = self.start.population.take(origin), self.start.agents[origin]
        if isinstance(model, LearnedSimulator):
            state = model.ready(model.with_fits(state, self.fit_of(numbers)), rng)
        agents = np.where(state.here, agents, -1)
        planned: Given = {field.name: state[field.name] for field in model.schema.given}
        if edit:
            state = replace(state, values=edit(0, state.values, agents, numbers))
        yield model.observe(state), agents
        for step in range(1, self.steps + 1):
            if self.plan:
                unedited = replace(state, values={**state.values, **planned}) if edit else state
                planned = self.plan.values(step, origin, unedited, agents < 0)
            if self.plan or (edit and planned):
                given = edit(step, planned, agents, numbers) if edit else planned
                after = step_with_given(model, state, given, rng_of(step))
            else:  # The first step leaves the start as it is, for other runs.
                take_step = model.step if step == 1 and model.can_branch else model.advance
                after = take_step(state, rng_of(step))
            if model.schema.entering:
                entered, added = (
                    after.entered_since(state),
                    ((0, 0), (0, after.agents - state.agents)),
                )
                agents = np.where(entered, -1, np.pad(agents, added, constant_values=-1))
                planned = {name: np.pad(each, added, mode="edge") for name, each in planned.items()}
                after = (
                    self.plan.for_newcomers(step, origin, after, entered) if self.plan else after
                )
            state = after
            yield model.observe(state), agents


def runner_of(model: Simulator, config: Config, given: GivenStart, *, varies: bool) -> Simulator:
    """It starts as a forecast would, or where a simulator does that the config names.

    varies: whether parameters are set.
    """
    runner = started(model, config, given, goes_on=not (varies or config.simulator.get("name")))
    if isinstance(model, LearnedSimulator) and isinstance(runner, StandIn):
        is_named = runner.simulator is not model
        at_hand = None if is_named else simulator_at_hand(model)
        runner.simulator = at_hand or runner.simulator  # It also gives its own statistics.
    return runner


def in_the_simulator(side: Side, config: Config, given: GivenStart) -> Side | None:
    """The same start and parameters in a surrogate's simulator; None if that is not at hand.

    Raises an `InputError` if the simulator cannot start there.
    """
    model, runner = side.model, side.runner
    if not isinstance(model, LearnedSimulator) or not isinstance(runner, StandIn):
        return None
    simulator = None if isinstance(runner.simulator, LearnedSimulator) else runner.simulator
    if config.simulator.get("name") and given.state is not None:
        simulator = simulator_of(config)
    if simulator is None:
        return None
    defaults = {name: x for name, x in model.parameters.items() if name in simulator.parameters}
    parameters = defaults | dict(side.parameters)
    if side.draws_starts:
        return Side.of(simulator, parameters, steps=side.steps)
    if simulator.initial(1, stream(TRIAL_SEED)).hidden:
        raise InputError("It has a hidden state, which this start lacks.")
    if given.state is None:
        given = GivenStart(source=replace(side.start.population, hidden={}))
    return Side.of(started(simulator, config, given), parameters, steps=side.steps)
