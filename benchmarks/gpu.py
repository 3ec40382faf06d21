"""Train and forecast on a GPU and on the CPU, compare the results, and print the times."""

from typing import Any

import numpy as np

import gdn
from abms import InputError
from benchmarks.common import markdown, timed
from gdn.config.loading import load_config
from gdn.nn.devices import device_of
from gdn.surrogate.model import Surrogate

PRESET = "predator-prey/psi1"
CONFIG: dict[str, Any] = {"wandb.mode": "off"}
STEPS, RUNS = 25, 200
MAX_STANDARD_ERRORS = 5


def has_gpu() -> bool:
    try:
        return device_of("gpu").type != "cpu"
    except InputError:
        return False


def _last_statistics(model: Surrogate, device: str) -> np.ndarray:
    """`(statistics, runs)`, at the end of a forecast."""
    rng = np.random.default_rng(0)
    state = model.to(device).initial(RUNS, rng)
    for _ in range(STEPS):
        state = model.step(state, rng)
    return np.stack(list(model.statistics(state).values()))


def _measured(device: str) -> tuple[Surrogate, dict[str, Any]]:
    config = load_config([PRESET, CONFIG], {"training.accelerator": device})
    model, seconds = timed(lambda: gdn.fit(config=config))
    first = _last_statistics(model, device)  # It also compiles the kernels.
    again, of_forecast = timed(lambda: _last_statistics(model, device))
    return model, {
        "training, s": model.metrics["seconds"]["train"],
        "data and checks, s": seconds - model.metrics["seconds"]["train"],
        "forecast, s": of_forecast,
        "error of the mean forecast": model.metrics["macro"]["smape"],
        "passes its checks": model.metrics["verdict"]["passed"],
        "a forecast repeats": np.array_equal(first, again),
    }


def main() -> None:
    """The exit status is 1 without a GPU, or if it does worse than the CPU."""
    if not has_gpu():
        raise SystemExit("Torch finds no GPU that GDN can use, so there is nothing to check.")
    (_, of_cpu), (model, of_gpu) = _measured("cpu"), _measured("gpu")
    print(markdown([["", "CPU", "GPU"], *([key, of_cpu[key], of_gpu[key]] for key in of_cpu)]))
    one, other = (_last_statistics(model, device) for device in ("cpu", "gpu"))
    error = np.sqrt((one.var(axis=1) + other.var(axis=1)) / RUNS)
    gap = (abs(one.mean(axis=1) - other.mean(axis=1)) / np.maximum(error, 1e-6)).max()
    print(f"With the same weights, the devices' means differ by up to {gap:.1f} standard errors.")
    if gap > MAX_STANDARD_ERRORS:
        raise SystemExit("That is more than chance.")
    if of_cpu["passes its checks"] and not of_gpu["passes its checks"]:
        raise SystemExit("Only the surrogate that was trained on the CPU passes its checks.")


if __name__ == "__main__":
    main()
