"""What a stored model does, as numbers that later code must match.

`python tests/pinning.py MODEL...` writes `MODEL.pinned.npz` beside each model file. Run it once,
with the code that made the model. It uses the public interface only.
"""

import lzma
import sys
import tempfile
from pathlib import Path

import numpy as np

import gdn

PINNED_DRAWS = 4000
RUNS_AT_ONCE = 200


def load(path):
    """Open a model file, which may be packed with xz."""
    if path.suffix != ".xz":
        return gdn.load(path)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder) / "model.safetensors"
        unpacked.write_bytes(lzma.decompress(path.read_bytes()))
        return gdn.load(unpacked)


def pinned_path(path):
    return path.with_name(path.name.split(".")[0] + ".pinned.npz")


def outcomes(model, draws, seed):
    """Each agent's next state from the model's own start, as named arrays `(draws, agents)`."""
    rng = np.random.default_rng(seed)
    start = model.initial(1, rng)
    sizes = [min(RUNS_AT_ONCE, draws - done) for done in range(0, draws, RUNS_AT_ONCE)]
    batches = [model.step(start.repeat(size), rng) for size in sizes]
    named = {"present": np.concatenate([batch.here[:, : start.agents] for batch in batches])}
    if model.schema.entering:
        of_batches = [of_later_stages(model.schema, start, batch) for batch in batches]
        named |= {
            name: np.concatenate([each[name] for each in of_batches]) for name in of_batches[0]
        }
    for field in model.schema.dynamic + model.schema.world:
        after = np.concatenate([batch[field.name][:, : start.agents] for batch in batches])
        if field.categorical:
            for code, label in enumerate(field.categories):
                named[f"{field.name} is {label}"] = after == code
        else:
            change = np.nan_to_num(after - np.nan_to_num(start[field.name]))
            named[f"{field.name} is absent"] = np.isnan(after)
            named[f"{field.name} is unchanged"] = change == 0
            named[f"change of {field.name}"] = change
    return {name: values.astype(float) for name, values in named.items()}


def of_later_stages(schema, start, after):
    """Sums over each run's children, arrivals, links and cells, as `(runs, 1)`."""
    entered, is_born = after.entered_since(start), after.parent_places >= 0
    sums = {"links": after.links[..., 2] >= 0, **after.cells}
    for kind, among in (("children", entered & is_born), ("arrivals", entered & ~is_born)):
        sums[kind] = among
        sums |= {f"{name} of {kind}": after[name] * among for name in schema.names}
    return {
        f"sum of {name}": each.reshape(after.runs, -1).sum(1)[:, None]
        for name, each in sums.items()
    }


def with_spreads(named, means):
    """Add each change's distance from its pinned mean, whose average measures the spread."""
    changes = [name for name in named if name.startswith("change of")]
    return named | {f"spread of {name}": np.abs(named[name] - means[name]) for name in changes}


def pin(path):
    named = outcomes(load(path), PINNED_DRAWS, seed=1)
    named = with_spreads(named, {name: values.mean(axis=0) for name, values in named.items()})
    moments = {
        name: np.stack([values.mean(axis=0), values.std(axis=0)]).astype(np.float32)
        for name, values in named.items()
    }
    np.savez_compressed(pinned_path(path), **moments)


def mismatches(model, path, draws):
    """The names of the outcomes on which `model` departs from what was pinned for `path`."""
    pinned = dict(np.load(pinned_path(path)))
    means = {name: mean for name, (mean, _) in pinned.items()}
    departing = []
    for name, values in with_spreads(outcomes(model, draws, seed=2), means).items():
        mean, deviation = pinned[name]
        # An outcome too rare to have been drawn shows no deviation, so take the larger of the two.
        deviation = np.maximum(deviation, values.std(axis=0))
        rounding = 1e-4 * (1 + np.abs(mean))
        error = deviation * np.sqrt(1 / draws + 1 / PINNED_DRAWS) + rounding
        gap = values.mean(axis=0) - mean
        of_one_agent = np.abs(gap / error).max()
        of_all_agents = abs(gap.sum()) / np.sqrt((error**2).sum())
        if any(field.name in name.split() for field in model.schema.world):
            of_all_agents /= np.sqrt(len(gap))  # Every agent has a copy of the same draw.
        if of_one_agent > 6 or of_all_agents > 4.5:
            departing.append(name)
    return departing


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        pin(Path(argument))
