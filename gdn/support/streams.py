"""The names of the random streams. `abms.simulator.stream(seed, Stream.X, ...)` opens one.

Each purpose has a stream of its own, so a change to one part of a run leaves the draws of the
others as they were. A number is never changed or reused: stored checkpoints and journals rely on
them.
"""

from enum import IntEnum, unique

TRIAL_SEED = 0
"""The seed of a trial population, which shows a model's size and names but enters no result."""


@unique
class Stream(IntEnum):
    MAIN_BRANCH = 1
    BRANCHES = 2
    FIRST_STATES = 3

    VALIDATION_SPLIT = 10
    TRAINING_BATCHES = 11
    VALIDATION_BATCHES = 12
    MECHANISM_TESTS = 14
    MECHANISM_DATA = 15
    ADMISSION = 16
    SHOCK_INFERENCE = 17
    STAGE_EXAMPLES = 18
    EVENTS = 19

    EVALUATION_STARTS = 20
    MACRO_RUNS = 21
    MICRO_BRANCHES = 22
    NEW_STARTS = 23
    ENSEMBLE_NULL = 24

    TABLE_SPLIT = 30
    HELDOUT_CASES = 31
    FRESH_RUNS = 33
    HELDOUT_FORECASTS = 34
    RESIDUAL_CASES = 35
    STAGE_SCORES = 36

    FORECAST = 40
    PAIRED_RUNS = 41
    GRADIENTS = 42
    PLAN_SEARCH = 43
    RULES = 44

    CANDIDATE_RUNS = 50
    BOOTSTRAP = 51
    DIAGNOSIS_DATA = 52
    DIAGNOSIS_REPEATS = 53
    FIT_CHECK = 54
    MOMENT_NOISE = 55
    POSTERIOR_RUNS = 56
    POSTERIOR_NETWORK = 57
    PREDICTIVE_RUNS = 58

    SCENARIO_RUNS = 60
    SCENARIO_DRAWS = 61
    SCENARIO_SEARCH = 62

    ASSIMILATION = 70
    PARTICLE_FILTER = 71

    SENSITIVITY_POINTS = 80
    SENSITIVITY_RUNS = 81

    STAGE_STEPS = 90
    SLOPES = 91
    CONSTRAINTS = 92
    REGRESSION = 93
    REFITS = 94
    IMPUTATION = 95
    DOUBT = 96
    SCORES_ACROSS_GAPS = 97

    EMULATION_POINTS = 110
    EMULATION_RUNS = 111
    EMULATION_CHECKS = 112
    SWEEP_RUNS = 113

    STUDY_EXACT_ROWS = 100
    STUDY_SNAPSHOT_START = 101
    STUDY_SNAPSHOT_RUN = 102
