"""The starts and fields of an evaluation against a simulator, and checks of its config."""

from collections import deque

from abms import Field, Population, Simulator
from abms.errors import require
from abms.simulator import run, stream
from gdn.config.sections import Config
from gdn.data.from_simulators import draw_start, main_branch
from gdn.support.storage import check_room
from gdn.support.streams import TRIAL_SEED, Stream
from gdn.surrogate.learned import LearnedSimulator
from gdn.surrogate.same_fields import check_known_codes

MIN_RUNS_TO_PASS = 8
"""With fewer runs, the verdict's limits are so wide that a pass would mean nothing."""
SIMULATOR_SAMPLES = 5
"""Independent ensembles of the simulator. Their differences give the noise floor."""
SIMULATOR_ENSEMBLES = 2
"""Those in each further setting, which is a point of a box or a new start for each run."""
BOX_LEVELS = (0.05, 0.275, 0.5, 0.725, 0.95)
"""Each parameter is checked once at each of these positions within its range."""
SAMPLES_PER_STATE = 3
"""Independent samples of the simulator's next step. Their differences give its noise floor."""
LIGHT_PROTOCOL_STATES, LIGHT_PROTOCOL_BRANCHES = 4, 200


def scored_fields(simulator: Simulator, config: Config) -> list[Field]:
    """Return the fields that the micro protocol scores."""
    names = config.evaluation.fields
    return [simulator.schema[name] for name in names] if names else simulator.schema.dynamic


def check_plan(simulator: Simulator, config: Config) -> None:
    """Refuse an evaluation that cannot be done, before any training."""
    for field in scored_fields(simulator, config):
        require(not field.static, f"evaluation.fields: '{field.name}' is static.")
    rng = stream(TRIAL_SEED)
    start = draw_start(simulator, config.ramification, runs=1, rng=rng)
    agents = start.agents
    for state in run(simulator, start, steps=1, rng=rng):
        simulator.statistics(state)  # Raise any error in the user's statistics early.
    populations_at_once = max(6 * config.evaluation.branches, 4 * config.evaluation.runs)
    memory = 8 * agents * len(simulator.schema.fields) * populations_at_once
    check_room("The evaluation", "Lower evaluation.branches or .runs.", memory=memory)


def protocol_starts(simulator: Simulator, config: Config, trained_with: Config) -> list[Population]:
    """Return the macro and micro protocols' starts: new states, or the last training state."""
    if config.evaluation.fresh_starts or config.ramification.box:
        rng = stream(config.seed, Stream.EVALUATION_STARTS)
        starts = draw_start(
            simulator, config.ramification, config.evaluation.fresh_starts or 1, rng
        )
        return [starts.take([number]) for number in range(starts.runs)]
    training_states = main_branch(simulator, trained_with.ramification, trained_with.seed)
    return [deque(training_states, maxlen=1)[0].take([0])]


def state_for(stepper: Simulator, simulator: Simulator, state: Population) -> Population:
    """Return the simulator's `state` as input for `stepper`. A surrogate gets no hidden state."""
    if not isinstance(stepper, LearnedSimulator):
        return state
    check_known_codes(state.values, surrogate=stepper.schema)
    return simulator.observe(state)
