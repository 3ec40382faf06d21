"""The released config keys and presets, as `--print_config` shows them."""

import json

import pytest
import yaml

# Each key's default, and then another value that it takes.
KEYS = {
    "ramification": {
        "runs": (32, 3),
        "steps": (25, 3),
        "branches": (8, 3),
        "box": ({}, {"pace": [0, 2]}),
    },
    "table": {
        "run": (None, ["site", "trial"]),
        "step": (None, "when"),
        "agent": (None, "who"),
        "names": (None, ["frame", "id", "x"]),
        "rename": ({}, {"old": "new"}),
        "sheet": (None, "Agents"),
        "columns": (None, ["wealth", "age"]),
        "kinds": ({}, {"a": "categorical", "b": "integer", "c": "real"}),
        "position": (None, []),
        "size": (None, [10, 20]),
        "origin": (None, [-5, 0]),
        "wrap": (None, True),
        "exclusive": (False, True),
        "absolute": (False, True),
        "neighbours": ([], ["grid", "same:team"]),
        "direction": ("both", "forward"),
        "leaving": (True, False),
        "block": (None, "date"),
        "encoding": (None, "cp1252"),
        "decimal": (None, ","),
        "day_first": (None, True),
        "interval": (None, "10min"),
        "bounds": ({}, {"rating": [0, 5], "cash": [0, None]}),
        "angles": (None, ["heading"]),
        "one_hot": (True, False),
        "given": ([], ["tax", "rain"]),
        "world": (True, False),
        "geographic": (None, True),
        "entering": (None, False),
        "parent": (None, "mother"),
        "extinction": (None, True),
    },
    "model": {
        "head": ("diffusion", "direct"),
        "graph": ("messages", "flat"),
        "width": (64, 16),
        "layers": (1, 2),
        "aggregations": (["mean", "max", "sum"], ["max"]),
        "tau_max": (100, 50),
        "sampling_steps": (20, 50),
        "join_classes": (True, False),
        "rescale": (True, False),
        "memory": ("auto", "off"),
        "population": ("auto", "off"),
        "shocks": ("auto", "off"),
        "rounds": ("auto", "off"),
        "conserved": ("auto", "off"),
    },
    "training": {
        "updates": (2000, 10),
        "batch": (512, 16),
        "learning_rate": (0.004, 0.1),
        "weight_decay": (0, 0.01),
        "accelerator": ("auto", "cpu"),
        "devices": (1, 2),
        "nodes": (1, 2),
        "refit": (True, False),
    },
    "evaluation": {
        "steps": (25, 3),
        "runs": (100, 3),
        "branches": (500, 3),
        "fields": (None, ["phase"]),
        "fresh_starts": (1, 0),
        "folds": (5, 3),
        "fold": (0, 2),
    },
    "wandb": {
        "mode": ("offline", "off"),
        "project": ("gdn", "mine"),
    },
    "observation": {
        "noise": ("auto", "negative-binomial"),
        "rate": (1, 0.5),
        "dispersion": (None, 5),
        "sd": (None, None),  # It excludes `dispersion`, so it is set further down.
        "first_step": (None, 3),
    },
    "assimilation": {
        "method": ("posterior", "em"),
        "steps": (None, 20),
        "horizon": (5, 2),
        "first_price_is_income": (False, True),
        "parameters": ({}, {"pace": [0, 2]}),
        "particles": (2000, 100),
        "filters": (2, 4),
        "level": (0.9, 0.5),
    },
    "calibration": {
        "method": ("auto", "likelihood"),  # Moments, wherever they give an interval.
        "parameters": ({}, {"pace": [0, 2]}),
        "summaries": (None, ["mean distance"]),
        "moments": (["mean"], ["mean", "variance"]),
        "weights": ({}, {"variance": 0.5}),
        "step_weights": ("groups", "equal"),
        "start": ("auto", "data"),
        "runs": (150, 5),
        "search": ("auto", "swarm"),
        "resolution": (256, 16),
        "population": (None, 12),
        "generations": (None, 3),
        "replicates": (200, 0),
        "interval": ("percentile", "basic"),
        "level": (0.95, 0.9),
        "budget": (10_000, 500),
        "scale": ("noise", "spread"),
    },
    "diagnosis": {
        "data_sets": (100, 3),
        "groups": (50, 3),
        "steps": ([10, 30], [2, 4]),
        "repeats": (20, 3),
    },
    "sensitivity": {
        "parameters": ({}, {"pace": [0, 2]}),
        "statistics": (None, ["mean distance"]),
        "steps": (None, 3),
        "samples": (1024, 64),
        "level": (0.95, 0.9),
    },
    "scenarios": {
        "method": ("smc", "flow"),
        "parameters": ({}, {"pace": [0, 2]}),
        "loss": (None, "module:function"),
        "steps": (25, 3),
        "budget": (20_000, 5000),
        "draws": (1000, 50),
        "particles": (500, 50),
        "decay": (0.8, 0.5),
        "threshold": (None, 0.25),
        "temperature": (None, 0.25),
    },
}
WORDS = {
    "table.direction": ["both", "forward", "reverse", "undirected"],
    "table.decimal": [".", ","],
    "model.head": ["diffusion", "direct", "deterministic", "paper"],
    "model.graph": ["messages", "flat"],
    "model.memory": ["auto", "on", "off"],
    "model.population": ["auto", "on", "off"],
    "model.shocks": ["auto", "on", "off"],
    "model.rounds": ["auto", "on", "off"],
    "model.conserved": ["auto", "off"],
    "training.accelerator": ["auto", "cpu", "gpu"],
    "wandb.mode": ["offline", "online", "off"],
    "observation.noise": ["auto", "none", "poisson", "negative-binomial", "gaussian"],
    "assimilation.method": ["posterior", "em", "filter"],
    "calibration.method": ["auto", "moments", "posterior", "likelihood"],
    "calibration.scale": ["noise", "spread"],
    "calibration.step_weights": ["groups", "equal"],
    "calibration.start": ["auto", "model", "data"],
    "calibration.search": ["auto", "grid", "genetic", "swarm"],
    "calibration.interval": ["percentile", "basic"],
    "scenarios.method": ["smc", "flow"],
}
COMMAND_THAT_READS = {
    "ramification": "train",
    "table": "train",
    "model": "train",
    "training": "train",
    "evaluation": "train",
    "wandb": "train",
    "observation": "calibrate",
    "assimilation": "assimilate",
    "calibration": "calibrate",
    "diagnosis": "diagnose",
    "sensitivity": "sensitivity",
    "scenarios": "scenarios",
}

PSI_1 = [[0.15, 0.45, 0.40], [0.25, 0.55, 0.20], [0.30, 0.45, 0.25], [0.15, 0.40, 0.45]]
PSI_2 = [[0.35, 0.45, 0.20], [0.25, 0.60, 0.15], [0.45, 0.50, 0.05], [0.35, 0.35, 0.30]]
PSI_3 = [[0.15, 0.30, 0.55], [0.30, 0.55, 0.15], [0.70, 0.20, 0.10], [0.10, 0.40, 0.50]]
PSI_4 = [[0.15, 0.35, 0.50], [0.25, 0.45, 0.30], [0.45, 0.40, 0.15], [0.30, 0.40, 0.30]]

# Each preset's simulator, and the keys that give the preset its meaning.
PRESETS = {
    "schelling/xi1": ("schelling", {"simulator.tolerance": 0.625}),
    "schelling/xi2": ("schelling", {"simulator.tolerance": 0.75}),
    "schelling/xi3": ("schelling", {"simulator.tolerance": 0.875}),
    "predator-prey/psi1": ("predator-prey", {"simulator.psi": PSI_1}),
    "predator-prey/psi2": ("predator-prey", {"simulator.psi": PSI_2}),
    "predator-prey/psi3": ("predator-prey", {"simulator.psi": PSI_3}),
    "predator-prey/psi4": ("predator-prey", {"simulator.psi": PSI_4}),
    "predator-prey/box": (
        "predator-prey",
        {"model.head": "direct", "ramification.box.prey_near_die": [0.25, 0.72]},
    ),
    "paper/xi1": ("schelling", {"model.head": "paper", "simulator.tolerance": 0.625}),
    "paper/xi2": ("schelling", {"model.head": "paper", "simulator.tolerance": 0.75}),
    "paper/xi3": ("schelling", {"model.head": "paper", "simulator.tolerance": 0.875}),
    "paper/psi1": ("predator-prey", {"model.head": "paper", "simulator.psi": PSI_1}),
    "paper/psi2": ("predator-prey", {"model.head": "paper", "simulator.psi": PSI_2}),
    "paper/psi3": ("predator-prey", {"model.head": "paper", "simulator.psi": PSI_3}),
    "paper/psi4": ("predator-prey", {"model.head": "paper", "simulator.psi": PSI_4}),
    "housing/auction": ("housing-auction", {"evaluation.fields": ["price"]}),
    "housing/counts": ("housing-counts", {"evaluation.fields": ["price"]}),
    "dilemma/default": (
        "dilemma",
        {"calibration.parameters": {"prior_strength": [1, 100], "recency": [0, 1]}},
    ),
    "dilemma/dal-bo-frechette": (
        "dilemma",
        {"simulator.players": 2, "table.rename": {"coop": "cooperate", "r": "reward"}},
    ),
    "firms/falling-effort": ("firms", {"scenarios.loss": "falling-effort"}),
    "opinions/default": ("opinions", {"ramification.box.r": [0.1, 0.9]}),
    "opinions/steady-split": ("opinions", {"scenarios.loss": "steady-split"}),
}


@pytest.fixture
def printed_config(cli, tmp_path):
    """A command's config under some flags, by default on top of a file with no keys."""
    (tmp_path / "empty.yaml").write_text("{}")

    def run(command, *flags, config="empty.yaml"):
        status, output, errors = cli(command, "--config", config, *flags, "--print_config")
        assert status == 0, errors
        return yaml.safe_load(output)

    return run


@pytest.fixture
def value_of(printed_config):
    """The value of one dotted key in the config of a command that reads it."""

    def look_up(key, *flags, config="empty.yaml"):
        path = key.split(".")
        value = printed_config(COMMAND_THAT_READS.get(path[0], "train"), *flags, config=config)
        for name in path:
            value = value[name]
        return value

    return look_up


@pytest.mark.parametrize("section", KEYS)
def test_keys_keep_their_defaults(section, printed_config):
    defaults = {key: default for key, (default, _) in KEYS[section].items()}
    printed = printed_config(COMMAND_THAT_READS[section])[section]
    assert {key: printed[key] for key in defaults} == defaults


@pytest.mark.parametrize("section", KEYS)
def test_keys_are_set_by_flags_or_by_a_file(section, printed_config, tmp_path):
    values = {key: other for key, (_, other) in KEYS[section].items()}
    flags = []
    for key, value in values.items():
        flags += [f"--{section}.{key}", value if isinstance(value, str) else json.dumps(value)]
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({section: values}))

    command = COMMAND_THAT_READS[section]
    by_flags = printed_config(command, *flags)[section]
    assert {key: by_flags[key] for key in values} == values
    assert printed_config(command, config="mine.yaml")[section] == by_flags


def test_the_seed_is_0_by_default(value_of):
    assert value_of("seed") == 0


@pytest.mark.parametrize("key", WORDS)
def test_a_key_takes_each_of_its_words(key, value_of):
    for word in WORDS[key]:
        assert value_of(key, f"--{key}", word) == word


@pytest.mark.parametrize(
    ("key", "flags", "expected"),
    [
        ("model.width", ["--model.width=16"], 16),
        ("model.aggregations", ["--model.aggregations", "mean,sum"], ["mean", "sum"]),
        ("table.run", ["--table.run", "group"], "group"),
        ("table.kinds", ["--table.kinds.wealth", "integer"], {"wealth": "integer"}),
        ("ramification.box", ["--ramification.box.pace", "[0,2]"], {"pace": [0, 2]}),
        ("table.interval", ["--table.interval", "0.5"], 0.5),
        ("table.given", ["--table.given", "tax,rain"], ["tax", "rain"]),
        ("table.bounds", ["--table.bounds.rating", "[0,5]"], {"rating": [0, 5]}),
        ("model.memory", ["--model.memory", "5"], 5),
        ("model.shocks", ["--model.shocks", "2"], 2),
        ("model.rounds", ["--model.rounds", "4"], 4),
        ("observation.sd", ["--observation.sd", "0.5"], 0.5),
        ("observation.rate", ["--observation.rate", "[0.1,1]"], [0.1, 1]),
        ("observation.dispersion", ["--observation.dispersion", "[1,20]"], [1, 20]),
        ("observation.sd", ["--observation.sd", "[0.1,1]"], [0.1, 1]),
        ("assimilation.parameters", ["--assimilation.parameters.r", "[0,1]"], {"r": [0, 1]}),
        ("sensitivity.parameters", ["--sensitivity.parameters.r", "[0,1]"], {"r": [0, 1]}),
        ("simulator.name", ["--simulator.name", "firms"], "firms"),
        ("simulator.agents", ["--simulator.agents", "20"], 20),
    ],
)
def test_the_other_ways_to_type_a_key(key, flags, expected, value_of):
    assert value_of(key, *flags) == expected


def test_a_file_may_switch_a_mechanism_without_quotes(value_of, tmp_path):
    (tmp_path / "mine.yaml").write_text("model: {memory: on, rounds: off}")  # Booleans, to YAML.
    assert value_of("model.memory", config="mine.yaml") == "on"
    assert value_of("model.rounds", config="mine.yaml") == "off"


def test_a_flag_beats_a_file_which_beats_its_base(value_of, tmp_path):
    (tmp_path / "lower.yaml").write_text("base: schelling/xi1\nmodel: {width: 16, layers: 2}")
    (tmp_path / "upper.yaml").write_text("format: 1\nbase: lower.yaml\nmodel: {width: 32}")
    assert value_of("simulator.tolerance", config="upper.yaml") == 0.625
    assert value_of("model.layers", config="upper.yaml") == 2
    assert value_of("model.width", config="upper.yaml") == 32
    assert value_of("model.width", "--model.width", 48, config="upper.yaml") == 48


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_keeps_its_meaning_and_its_simulator_starts(preset, value_of, cli, tmp_path):
    simulator, keys = PRESETS[preset]
    assert value_of("simulator.name", config=preset) == simulator
    for key, expected in keys.items():
        assert value_of(key, config=preset) == expected

    status, _, errors = cli("simulate", "--config", preset, "--steps", 0, "--out", "start.csv")
    assert status == 0, errors
    assert (tmp_path / "start.csv").read_text().count("\n") > 1
