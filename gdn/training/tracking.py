"""Logging through the Weights & Biases client, whose failures never stop a run."""

import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gdn.config.sections import WandbConfig
from gdn.support.progress import say


class Tracker:
    """One W&B run, kept in `folder`. Without a folder, or in mode "off", it does nothing."""

    def __init__(
        self, options: WandbConfig, folder: Path | None, config: Mapping[str, Any]
    ) -> None:
        self.run: Any = None
        if options.mode != "off" and folder is not None:
            self._guarded(lambda: self._open(options, folder, config))

    def _open(self, options: WandbConfig, folder: Path, config: Mapping[str, Any]) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        online = options.mode == "online"
        self.run = wandb.init(
            project=options.project,
            name=folder.resolve().name,
            dir=str(folder),
            config=dict(config),
            mode="online" if online else "offline",
            settings=wandb.Settings(
                silent=not online,
                console="off",
                disable_git=True,
                x_disable_stats=True,
                x_disable_meta=True,
                x_save_requirements=False,
                init_timeout=30,
                login_timeout=30,
            ),
        )

    def _guarded(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except Exception as error:  # The client raises many kinds, and none may cost the model.
            self.run = None
            say(f"Warning: W&B failed, and the run goes on without it: {str(error)[:200]}")

    def log(self, row: Mapping[str, float]) -> None:
        if self.run:
            self._guarded(lambda: self.run.log(dict(row)))

    def results(self, metrics: Mapping[str, Any], images: Mapping[str, bytes]) -> None:
        def send() -> None:
            import PIL.Image
            import wandb

            self.run.summary.update(dict(metrics))
            pictures = {title: PIL.Image.open(io.BytesIO(png)) for title, png in images.items()}
            self.run.log({title: wandb.Image(picture) for title, picture in pictures.items()})

        if self.run:
            self._guarded(send)

    def close(self) -> None:
        if self.run:
            self._guarded(self.run.finish)
