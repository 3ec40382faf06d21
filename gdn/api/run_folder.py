"""The folder that a training writes to."""

from dataclasses import dataclass
from pathlib import Path

from abms.errors import require
from gdn.config.loading import to_yaml
from gdn.config.sections import TRAINING_SECTIONS, Config
from gdn.support.files import MODEL, REPORT, claim_folder, write_text

CONFIG, CHECKPOINT, METRICS = "config.yaml", "checkpoint.safetensors", "metrics.json"


@dataclass(frozen=True, kw_only=True)
class RunFolder:
    """A run is finished once its folder has `metrics.json`."""

    path: Path
    resume: bool
    overwrite: bool

    def check(self) -> None:
        """Refuse a folder that holds an earlier run, before any work is done."""
        path = self.path
        require(not path.is_file(), f"{path} is a file; --out takes a folder.")
        require(
            self.overwrite or not (path / METRICS).exists(),
            f"{path} holds a finished run. Choose another --out, or add --overwrite.",
        )
        is_begun = (path / CHECKPOINT).exists() or (path / MODEL).exists()
        require(
            self.overwrite or self.resume or not is_begun,
            f"{path} holds an unfinished run. "
            "Add --resume to go on, or --overwrite to start again.",
        )

    def begin(self, config: Config) -> None:
        """Make the folder. Unless a run goes on in it, clear it and write the config."""
        claim_folder(self.path, [], self.overwrite)
        if not (self.resume and (self.path / CHECKPOINT).exists()):
            for stale in (METRICS, REPORT, CHECKPOINT, MODEL):
                (self.path / stale).unlink(missing_ok=True)
            self.write_config(config)

    def write_config(self, config: Config) -> None:
        write_text(self.path / CONFIG, to_yaml(config, TRAINING_SECTIONS))
