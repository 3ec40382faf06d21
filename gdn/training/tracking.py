"""Logging through the Weights & Biases client, whose failures never stop a run.

A setting is taken from the config if it differs from the default there, else from W&B's own
environment variables, and else from GDN's defaults.
"""

import io
import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gdn.config.sections import WandbConfig
from gdn.support.environment import default_variables
from gdn.support.files import write_text
from gdn.support.progress import say

RUN_ID = Path("wandb", "run-id.txt")
"""Where a run's folder keeps the id under which the run goes on when it is resumed."""
_DEFAULT = WandbConfig()


class Tracker:
    """A W&B run of GDN's own, beside any that the user has open.

    folder: the run's folder. Without one, or in mode "off", the tracker does nothing.
    resumes: whether the training goes on from a checkpoint, and so in its earlier W&B run.
    """

    def __init__(
        self,
        options: WandbConfig,
        folder: Path | None,
        config: Mapping[str, Any],
        *,
        resumes: bool = False,
    ) -> None:
        self.mode = _resolve_option(options.mode, _DEFAULT.mode, "WANDB_MODE")
        self.is_offline = self.mode in ("offline", "dryrun")
        self.project = _resolve_option(options.project, _DEFAULT.project, "WANDB_PROJECT")
        self.folder = folder
        self.config = dict(config)
        self.resumes = resumes
        self.is_on = folder is not None and self.mode not in ("off", "disabled")
        self.run: Any = None
        self.starts_service = False
        # An earlier run is opened only at its next row, as the checkpoint may yet be refused.
        if folder is not None and not resumes:
            (folder / RUN_ID).unlink(missing_ok=True)
            if self.is_on:
                self._call_safely(self._open)

    def log(self, row: Mapping[str, float]) -> None:
        """Log the losses after `row["update"]` updates."""

        def send() -> None:
            # Offline, W&B would count a resumed run's rows from 0 again, over the earlier ones.
            step = max(int(row["update"]), self.run.step) if self.is_offline else None
            self.run.log(dict(row), step=step, commit=True)

        self._send(send)

    def results(self, metrics: Mapping[str, Any], images: Mapping[str, bytes]) -> None:
        def send() -> None:
            import PIL.Image
            import wandb

            self.run.summary.update(dict(metrics))
            pictures = {title: PIL.Image.open(io.BytesIO(png)) for title, png in images.items()}
            self.run.log({title: wandb.Image(picture) for title, picture in pictures.items()})

        self._send(send)

    def close(self) -> None:
        if self.run is not None:
            self._call_safely(self.run.finish)
        if self.starts_service:
            self._call_safely(_stop_service)

    def _send(self, action: Callable[[], None]) -> None:
        if self.is_on and self.run is None:
            self._call_safely(self._open)
        if self.is_on:
            self._call_safely(action)

    def _call_safely(self, action: Callable[[], Any]) -> None:
        try:
            with default_variables(WANDB_ERROR_REPORTING="false"):
                action()
        except Exception as error:  # The client raises many kinds, and none may cost the model.
            if self.is_on:
                say(f"Warning: W&B failed, and the run goes on without it: {str(error)[:200]}")
            self.is_on = False

    def _open(self) -> None:
        import wandb

        assert self.folder is not None
        id_file = self.folder / RUN_ID
        earlier_id = id_file.read_text().strip() if self.resumes and id_file.exists() else None
        given_id = os.environ.get("WANDB_RUN_ID")
        if wandb.run is not None and wandb.run.id == given_id:
            given_id = None  # It names the user's own run.
        self.starts_service = "WANDB_SERVICE" not in os.environ
        self.run = wandb.init(
            id=earlier_id or given_id or secrets.token_hex(4),
            resume="allow" if earlier_id and not self.is_offline else None,
            reinit="create_new",
            project=self.project,
            name=os.environ.get("WANDB_NAME") or self.folder.resolve().name,
            dir=os.environ.get("WANDB_DIR") or str(self.folder),
            config=self.config,
            mode=self.mode,  # type: ignore[arg-type]  # W&B checks the variable's value.
            settings=wandb.Settings(**_default_settings(self.is_offline)),
        )
        self.run.define_metric("update")
        self.run.define_metric("loss/*", step_metric="update")
        id_file.parent.mkdir(exist_ok=True)
        write_text(id_file, f"{self.run.id}\n")


def _resolve_option(configured: str, default: str, variable: str) -> str:
    return configured if configured != default else os.environ.get(variable) or default


def _default_settings(is_offline: bool) -> dict[str, Any]:
    """GDN's defaults for those of W&B's settings that no variable sets."""
    defaults = {
        "silent": is_offline,
        "console": "off",
        "disable_git": True,
        "x_disable_stats": True,
        "x_disable_meta": True,
        "x_save_requirements": False,
        "init_timeout": 30,
        "login_timeout": 30,
    }

    def is_set(setting: str) -> bool:
        """`x_disable_stats` is WANDB_X_DISABLE_STATS, or WANDB__DISABLE_STATS."""
        spellings = (setting, setting.removeprefix("x"))
        return any(f"WANDB_{spelling.upper()}" in os.environ for spelling in spellings)

    return {setting: value for setting, value in defaults.items() if not is_set(setting)}


def _stop_service() -> None:
    """Stop W&B's service, which is named in the environment and ignores later changes there."""
    import wandb

    if wandb.run is None:
        try:
            wandb.teardown()
        except SystemExit as ending:  # The client exits if its service has failed.
            raise RuntimeError(f"its service ended with status {ending.code}") from None
