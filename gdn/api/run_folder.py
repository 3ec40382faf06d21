"""The folder that a training writes to.

A run is finished once its folder has `metrics.json`. Until it has saved its model, the hidden file
`PENDING` holds its config, which has two uses:

- Beside an earlier model, it marks a run that `--overwrite` began. The earlier run's files stay
  until the new model is there, so a training that fails costs none of the results.
- Otherwise it is a copy of the `config.yaml` that the run wrote. While the two are equal, that
  file is not the user's work, and a restart may replace it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

from abms.errors import InputError, require
from gdn.config.loading import load_config, to_dict, to_yaml
from gdn.config.sections import TRAINING_SECTIONS, Config, dotted_keys
from gdn.config.unused import users_keys
from gdn.support.files import MODEL, REPORT, write_text
from gdn.support.outputs import check_free, check_not_input
from gdn.support.progress import say
from gdn.surrogate.legacy.checkpoints import format_when_begun

CONFIG = "config.yaml"
CHECKPOINT = "checkpoint.safetensors"
METRICS = "metrics.json"
FORECAST = "forecast.csv"
FORECAST_EDGES = "forecast-edges.csv"
FORECAST_CELLS = "forecast-cells.csv"
FORECASTS = (FORECAST, FORECAST_EDGES, FORECAST_CELLS)
PENDING = ".pending.yaml"


@dataclass(kw_only=True)
class RunFolder:
    """A run locks it, and calls `check`, `begin`, and `write_config` once it has saved its model.

    inputs: what the run reads, such as the path of its table.
    """

    path: Path
    resume: bool
    overwrite: bool
    inputs: Sequence[object] = ()
    _replaces_a_model: bool = field(default=False, init=False)

    @property
    def config_to_resume(self) -> Path | None:
        """The file with the config of the run that was begun last, if there is one."""
        file = self.path / (PENDING if self._is_overwrite_pending else CONFIG)
        return file if file.is_file() else None

    def config_when_begun(self, config: Config) -> Config:
        """The config, with the earlier values of defaults that have changed since a run began."""
        file = self.config_to_resume
        if not (self._is_resuming and file):
            return config
        try:
            saved = load_config(file)
        except InputError:  # The file is no config of GDN's.
            return config
        is_older = format_when_begun(self.path / CHECKPOINT) <= 2
        keys = ["ramification.branches"] if is_older else []
        keys = [key for key in keys if key not in users_keys(config)]
        if saved.training.seconds or config.training.seconds:  # A time limit can cut the data.
            keys = ["ramification.runs", "ramification.branches"]
        if is_older:
            keys += [k for k in dotted_keys(["model", "training"]) if k in config.keys_from_presets]
        earlier = {
            key: attrgetter(key)(saved)
            for key in keys
            if key in saved.keys_given and attrgetter(key)(saved) != attrgetter(key)(config)
        }
        for key, value in earlier.items():
            say(f"Note: {key} stays {value}, as when the run began.")
        return load_config(config, earlier) if earlier else config

    def check(self) -> None:
        """Refuse a folder where the run would replace a file without permission."""
        path = self.path
        check_free(path, [CONFIG, CHECKPOINT, MODEL, METRICS, REPORT], overwrite=True)
        self.check_forecast(is_wanted=False)
        if self._may_replace:
            return
        has_checkpoint, has_model = self._has_file(CHECKPOINT), self._has_file(MODEL)
        require(
            not self._has_file(METRICS) or (self._is_overwrite_pending and has_checkpoint),
            f"{path} holds a finished run. Choose another out=, or add overwrite=True.",
        )
        require(
            self.resume or not has_checkpoint,
            f"{path} holds an unfinished run. "
            "Add resume=True to go on, or overwrite=True to start again.",
        )
        require(
            has_checkpoint or not has_model,
            f"{path} holds a model, and no checkpoint to resume from. "
            "Choose another out=, or add overwrite=True.",
        )
        if not has_model:  # A run writes its report after its model, so this is another run's.
            check_free(path, [REPORT], overwrite=False)

    def check_forecast(self, *, is_wanted: bool) -> None:
        """Refuse to overwrite forecast files, or to delete stale ones that the run reads."""
        is_stale = self._may_replace and (self._has_file(MODEL) or self._has_file(METRICS))
        if is_wanted or is_stale:
            for name in FORECASTS:
                check_not_input(self.path / name, self.inputs)
        if is_wanted:
            check_free(self.path, FORECASTS, overwrite=self._may_replace)

    def check_config(self, config: Config) -> None:
        """Refuse a `config.yaml` of the user's that describes another run than this new one."""
        may_write = self.overwrite or self._is_resuming or self._may_replace_config
        require(
            may_write or self._matches_config(config),
            f"{self.path / CONFIG} differs from this run's config, and would be replaced. "
            "Put all the settings into it, choose another out=, or add overwrite=True.",
        )

    def begin(self, config: Config) -> None:
        """Unless a run resumes in the folder, record the config and start afresh."""
        self.check_config(config)
        self._replaces_a_model = self._may_replace and self._has_file(MODEL)
        if self._is_resuming:
            return
        self._remove(CHECKPOINT)
        if self._replaces_a_model:
            write_text(self.path / PENDING, to_yaml(config, TRAINING_SECTIONS))
            return
        if self._has_file(METRICS):
            self._remove(*FORECASTS)
        self._remove(METRICS, REPORT)
        if self._update_config(config):
            write_text(self.path / PENDING, to_yaml(config, TRAINING_SECTIONS))
        else:
            self._remove(PENDING)

    def write_config(self, config: Config) -> None:
        """Make the folder describe the model that was just saved, and no earlier one."""
        if self._replaces_a_model:
            self._remove(METRICS, REPORT, *FORECASTS)
        self._update_config(config)
        self._remove(PENDING)

    def _update_config(self, config: Config) -> bool:
        """Write `config.yaml`, unless it is to stay as it is. Returns whether it was written."""
        file = self.path / CONFIG
        if not self._may_replace_config:
            if self._matches_sections(config, TRAINING_SECTIONS):
                return False
            if not (self.overwrite or self._replaces_a_model):
                if not self._matches_config(config):
                    say(f"Note: {file} is left as it is, though this run's config differs.")
                return False
        write_text(file, to_yaml(config, TRAINING_SECTIONS))
        return True

    def _matches_config(self, config: Config) -> bool:
        """Whether `config.yaml` gives the same results as `config`.

        The logging section is ignored, and so is the simulator section if this run has none.
        """
        ignored = ["wandb"] if config.simulator else ["wandb", "simulator"]
        sections = [section for section in TRAINING_SECTIONS if section not in ignored]
        return self._matches_sections(config, sections)

    def _matches_sections(self, config: Config, sections: Sequence[str]) -> bool:
        try:
            return to_dict(load_config(self.path / CONFIG), sections) == to_dict(config, sections)
        except InputError:  # The file is no config of GDN's.
            return False

    @property
    def _may_replace_config(self) -> bool:
        """Whether `config.yaml` is absent, or just as a run without a model wrote it."""
        if not self._has_file(CONFIG):
            return True
        text = (self.path / CONFIG).read_bytes()
        return self._has_file(PENDING) and (self.path / PENDING).read_bytes() == text

    @property
    def _is_resuming(self) -> bool:
        return self.resume and self._has_file(CHECKPOINT)

    @property
    def _is_overwrite_pending(self) -> bool:
        """Whether a run that is to replace the folder's model was begun."""
        return self._has_file(PENDING) and self._has_file(MODEL)

    @property
    def _may_replace(self) -> bool:
        """Whether results may be replaced. Resuming an `--overwrite` run needs no new flag."""
        return self.overwrite or (self._is_resuming and self._is_overwrite_pending)

    def _has_file(self, name: str) -> bool:
        return (self.path / name).is_file()

    def _remove(self, *names: str) -> None:
        for name in filter(self._has_file, names):
            (self.path / name).unlink()
