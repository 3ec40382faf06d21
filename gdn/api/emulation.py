"""What the public calls that can emulate share."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abms.errors import require
from gdn.api.results import write_frame
from gdn.config.sections import SURROGATE_SECTIONS, Config
from gdn.config.unused import note_unused
from gdn.inference.ranges import box_of
from gdn.inference.stand_in import Model, model_or_function, surrogate_in
from gdn.support.progress import parts, say
from gdn.support.workers import WorkerPool
from gdn.tables.reading import TableSource

if TYPE_CHECKING:
    from gdn.inference.emulation.result import Emulation
    from gdn.inference.emulation.waves import Emulating

RUNS_FILE = "runs.csv"
RUNS_FOLDER = "runs"


def with_emulation(config: Config, earlier_runs: TableSource | None) -> Config:
    """A table of earlier runs implies an emulator, which by default makes no others."""
    note_unused(config, ["training.seconds"], by="any call but a training")
    if config.emulation.runs is None and earlier_runs is None:
        note_unused(config, ["emulation", *SURROGATE_SECTIONS], by="a call without emulation.runs")
        return config
    require(
        config.emulation.runs or earlier_runs is not None,
        "With emulation.runs 0, give a table of runs as earlier_runs=.",
    )
    return replace(config, emulation=replace(config.emulation, runs=config.emulation.runs or 0))


def files_of(config: Config) -> list[str]:
    """The further files that an emulator writes."""
    return [] if config.emulation.runs is None else [RUNS_FILE]


def parts_after_emulator(
    job: "Emulating | None", weights: dict[str, float]
) -> AbstractContextManager[None]:
    """Show the progress of a call with these parts, before which any emulator is built."""
    return parts(({"building the emulator": 2 * sum(weights.values())} if job else {}) | weights)


def model_and_job(
    given: Model | None,
    config: Config,
    *,
    section: str,
    earlier_runs: TableSource | None,
    pool: WorkerPool,
    out: Path | None,
) -> "tuple[Model, Emulating | None]":
    """The model, and what is needed to emulate it for the parameters of a `section`, if asked."""
    options = config.emulation
    if options.runs is None:
        return model_or_function(given, config), None
    from gdn.inference.emulation.earlier import EarlierRuns  # Late: these load scikit-learn.
    from gdn.inference.emulation.waves import Emulating

    box, earlier = box_of(getattr(config, section)), None
    require(box.names, f"Say which parameters to vary, as in {section}.parameters.NAME [LOW,HIGH].")
    require(
        given is None or not surrogate_in(given),
        "An emulator is made from the model itself, and this is a surrogate. Give the model, or "
        "leave out emulation.runs and earlier_runs=.",
    )
    if earlier_runs is not None:
        earlier = EarlierRuns(earlier_runs, box, config.table)
    folder = Path(options.folder) if options.folder else out and out / RUNS_FOLDER
    job = Emulating(config=config, pool=pool, folder=folder, earlier=earlier)
    return earlier if earlier and not options.runs else model_or_function(given, config), job


def publish(emulation: "Emulation | None", folder: Path | None) -> dict[str, Any]:
    """Write the real runs, or say what they cost. Returns the further entries of a result."""
    if emulation is None:
        return {}
    if folder:
        write_frame(folder / RUNS_FILE, emulation.table())
    else:
        say(" ".join([emulation.cost, *emulation.remarks]))
    return {"emulation": emulation.to_dict()}
