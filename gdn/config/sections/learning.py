"""The sections that say how a surrogate is learned and checked."""

from dataclasses import dataclass, field
from typing import Literal

from abms.errors import require
from gdn.config.sections.checks import Ranges, check_at_least, check_ranges

Switch = Literal["auto", "on", "off"]
SWITCHES = ("memory", "population", "rounds", "shocks")
"""The optional parts of a surrogate (`gdn.mechanisms`) that a key of their name can force on."""
MAX_SHOCKS = 4
MAX_ROUNDS = 64
MAX_BINS = 64


@dataclass(frozen=True, kw_only=True)
class RamificationConfig:
    """The training data drawn from a simulator.

    runs: the number of main branches, each a run of the simulator.
    steps: the length of each.
    branches: the successors drawn of each state on a main branch.
    box: the parameters that vary over the runs, and that the surrogate gets as inputs.
    """

    runs: int = 32
    steps: int = 25
    branches: int = 8
    box: Ranges = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_at_least("ramification.runs", self.runs, 1)
        check_at_least("ramification.steps", self.steps, 1)
        check_at_least("ramification.branches", self.branches, 1)
        check_ranges("ramification.box", self.box)


@dataclass(frozen=True, kw_only=True)
class TableConfig:
    """How a table of agents is read.

    What is left as None is recognised from the table, where that is possible.

    run: the column, or columns, that tell runs apart.
    step: the column of time, or its parts, such as `year,month`; `row` for the rows' order.
    interval: the length of a step, to which times are snapped: a number, or such as `10min`.
    agent: the column of agents' ids.
    names: the columns' names, for a file without a header.
    wide: patterns for the columns that are a field's steps, such as `a{step}`; `[]` for none.
    spells: the columns of a spell's start, its end and any event there; `[]` for none.
    missing: the codes that mean absent: a list, or one for each column.
    rename: new names for columns, as `old: new`.
    columns: the only columns to use as fields.
    kinds: the kind of a field, in place of the inferred one.
    bounds: the least and the greatest value of a number, in place of the inferred ones.
    angles: the numbers that wrap round, in degrees or radians; `[]` for none.
    one_hot: whether columns of 0 and 1 that exclude each other are one category.
    given: the columns that are set from outside; they are inputs, and are never forecast.
    world: whether a column with one value per step is a world field, or is left out.
    position: the columns of the position; `[]` for none.
    geographic: whether the position is a longitude and a latitude, in degrees.
    size: the extent of the space along each axis; None for an unbounded space.
    origin: the lowest coordinate along each axis.
    wrap: whether the space is a torus.
    exclusive: whether a cell holds at most one agent.
    absolute: whether coordinates are inputs of the network.
    neighbours: the rules that build the graph, such as `grid` or `radius:2`.
    direction: which way messages pass along an edge list; `both` makes each way a type of edge.
    leaving: whether to learn that agents leave.
    entering: whether to learn that new agents enter; by default, as `leaving`.
    extinction: whether a run whose rows stop before the table's last step has died out.
    gaps: whether steps and answers that were not seen are filled in, or teach nothing.
    optional: the columns in which an empty cell is a value, and not a missing answer.
    censored: whether an agent's last row is only the end of its follow-up, and no departure.
    parent: the column with the id of each agent's parent, empty for one from outside.
    block: a column that groups runs, for holding out and for the bootstrap.
    encoding: the text encoding of the file.
    decimal: the decimal mark.
    day_first: whether dates have the day before the month.
    sheet: the sheet of a workbook, or the table in an R file; None for the longest.
    """

    run: str | list[str] | None = None
    step: str | None = None
    interval: float | str | None = None
    agent: str | None = None
    names: list[str] | None = None
    wide: list[str] | None = None
    spells: list[str] | None = None
    missing: list[float | str] | dict[str, list[float | str] | float | str] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    columns: list[str] | None = None
    kinds: dict[str, Literal["categorical", "integer", "real"]] = field(default_factory=dict)
    bounds: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    angles: list[str] | None = None
    one_hot: bool = True
    given: list[str] = field(default_factory=list)
    world: bool = True
    position: list[str] | None = None
    geographic: bool | None = None
    size: list[float] | None = None
    origin: list[float] | None = None
    wrap: bool | None = None
    exclusive: bool = False
    absolute: bool = False
    neighbours: list[str] = field(default_factory=list)
    direction: Literal["both", "forward", "reverse", "undirected"] = "both"
    leaving: bool = True
    entering: bool | None = None
    extinction: bool | None = None
    gaps: Literal["fill", "skip"] = "fill"
    optional: list[str] | None = None
    censored: bool | None = None
    parent: str | None = None
    block: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """The network.

    head: what draws an agent's outcome: `diffusion` denoises, `direct` is a softmax and a mixture
        of logistics, `deterministic` gives a point estimate, and `paper` is the published method.
    graph: `messages` for the GNN, or `flat` for the ablation without a graph.
    width: the size of the hidden layers.
    layers: the rounds of message passing; each sees one link further.
    aggregations: how the neighbours' messages are pooled.
    tau_max: the denoising steps in training.
    sampling_steps: the denoising steps in sampling.
    join_classes: whether categorical fields with few combinations are drawn as one category.
    rescale: whether numbers with heavy tails are learned on a logarithmic scale.
    bins: the most quantile bins in the piecewise-linear encoding of a numeric input; 0 for none.
    memory: whether agents remember their past; a number says over how many steps.
    population: whether an agent's inputs include totals over its run, and over those of its label.
    shocks: whether hidden shocks move whole runs or groups; a number says how many.
    rounds: whether agents are drawn in turns; a number says in how many rounds.
    conserved: whether to keep totals that the data shows to be conserved, beside declared ones.
    keep: rules for forecasts to keep, beside those found, such as `cases never falls`.
    relax: the rules that were found but need not hold, or the fields that are to have none.
    events: whether to learn a Mesa model action by action; `auto` does if that passes its checks.
    without: the mechanisms to switch off, by name.
    """

    head: Literal["diffusion", "direct", "deterministic", "paper"] = "diffusion"
    graph: Literal["messages", "flat"] = "messages"
    width: int = 64
    layers: int = 1
    aggregations: list[Literal["mean", "max", "sum"]] = field(
        default_factory=lambda: ["mean", "max", "sum"]
    )
    tau_max: int = 100
    sampling_steps: int = 20
    join_classes: bool = True
    rescale: bool = True
    bins: int = 12
    memory: Switch | int = "auto"
    population: Switch = "auto"
    shocks: Switch | int = "auto"
    rounds: Switch | int = "auto"
    conserved: Literal["auto", "off"] = "auto"
    keep: list[str] = field(default_factory=list)
    relax: list[str] = field(default_factory=list)
    events: Switch = "auto"
    without: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, most in (("memory", None), ("shocks", MAX_SHOCKS), ("rounds", MAX_ROUNDS)):
            if not isinstance(number := getattr(self, name), str):
                check_at_least(f"model.{name}", number, 0)
                require(most is None or number <= most, f"model.{name} must be at most {most}.")
        for name in SWITCHES:
            require(
                name not in self.without or getattr(self, name) in ("auto", "off", 0),
                f"model.{name} is set, but model.without switches it off. Leave out one of them.",
            )
            require(
                self.learns_mechanisms or self.switch(name) != "on",
                f"model.{name} needs the diffusion or the direct head, and model.graph 'messages'.",
            )
        check_at_least("model.layers", self.layers, 1)
        check_at_least("model.tau_max", self.tau_max, 1)
        check_at_least("model.sampling_steps", self.sampling_steps, 1)
        require(0 <= self.bins <= MAX_BINS, f"model.bins must be between 0 and {MAX_BINS}.")
        require(8 <= self.width <= 2048, "model.width must be between 8 and 2,048.")
        require(self.layers <= 8, "model.layers must be at most 8.")
        require(self.tau_max <= 10_000, "model.tau_max must be at most 10,000.")
        require(self.aggregations, "model.aggregations needs one or more of mean, max and sum.")
        require(
            self.sampling_steps <= self.tau_max,
            f"model.sampling_steps must be at most model.tau_max, {self.tau_max}.",
        )

    @property
    def learns_mechanisms(self) -> bool:
        """Whether to look for mechanisms, which the paper's method and the ablations do not."""
        return self.head in ("diffusion", "direct") and self.graph == "messages"

    def switch(self, mechanism: str) -> Switch:
        """The state of any mechanism. A number counts as on, but for 0 and for a single round."""
        if mechanism in self.without:
            return "off"
        value: Switch | int = getattr(self, mechanism) if mechanism in SWITCHES else "auto"
        if isinstance(value, str):
            return value
        return "on" if value > (1 if mechanism == "rounds" else 0) else "off"

    def number(self, mechanism: str) -> int | None:
        """The number that a mechanism's key is set to, if it is set to one."""
        value = getattr(self, mechanism)
        return None if isinstance(value, str) else value


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    """The optimiser and the hardware.

    updates: the number of Adam updates.
    seconds: the time within which the training, its checks and its report are to end.
    batch: the size of a minibatch, counted in distinct inputs of agents.
    learning_rate: the peak rate, after a warm-up and before a linear decay.
    weight_decay: AdamW's weight decay. Small data with extra inputs raises it to 0.3 or more.
    refit: whether a model of a table, once scored, learns from the held-out part as well.
    accelerator: the kind of device to train and check on.
    devices: the devices on each machine.
    nodes: the number of machines.
    """

    updates: int = 2000
    seconds: float | None = None
    batch: int = 512
    learning_rate: float = 4e-3
    weight_decay: float = 0.0
    refit: bool = True
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: int = 1
    nodes: int = 1

    def __post_init__(self) -> None:
        check_at_least("training.updates", self.updates, 1)
        check_at_least("training.seconds", self.seconds, 1)
        check_at_least("training.batch", self.batch, 1)
        check_at_least("training.devices", self.devices, 1)
        check_at_least("training.nodes", self.nodes, 1)
        check_at_least("training.weight_decay", self.weight_decay, 0)
        check_at_least("training.learning_rate", self.learning_rate, 0)


@dataclass(frozen=True, kw_only=True)
class EvaluationConfig:
    """How a surrogate is checked.

    steps: the length of the runs that are compared with the simulator's.
    runs: the runs in each sample of the macro evaluation.
    branches: the successors drawn of each state in the micro evaluation.
    fields: the fields that the micro errors score; None for all dynamic ones.
    fresh_starts: from how many new first states runs are compared; with 0, from training's last.
    folds: the parts that a table is split into.
    fold: the part that is held out, counted from 0.
    hold_out_agents: whether a table of few runs and many independent agents is split by agent.
    """

    steps: int = 25
    runs: int = 100
    branches: int = 500
    fields: list[str] | None = None
    fresh_starts: int = 1
    folds: int = 5
    fold: int = 0
    hold_out_agents: bool = True

    def __post_init__(self) -> None:
        check_at_least("evaluation.steps", self.steps, 1)
        check_at_least("evaluation.runs", self.runs, 2)
        check_at_least("evaluation.branches", self.branches, 2)
        check_at_least("evaluation.folds", self.folds, 2)
        check_at_least("evaluation.fresh_starts", self.fresh_starts, 0)
        check_at_least("evaluation.fold", self.fold, 0)
        require(self.fold < self.folds, "evaluation.fold must be below evaluation.folds.")


@dataclass(frozen=True, kw_only=True)
class WandbConfig:
    """Logging through Weights & Biases.

    mode: `offline` logs to the run's folder, and needs no account or network.
    project: the W&B project that the run belongs to.
    """

    mode: Literal["offline", "online", "off"] = "offline"
    project: str = "gdn"
