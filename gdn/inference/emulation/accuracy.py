"""An emulator's error, measured on real runs that it has not seen."""

from dataclasses import dataclass

import numpy as np

from gdn.inference.emulation.process import GaussianProcess


@dataclass(frozen=True, eq=False, kw_only=True)
class Accuracy:
    """Sizes are root mean squares over those runs and their steps, each `(statistics,)`.

    is_left_out: `(runs,)`, the real runs that were left out.
    miss: how far a real run is from the emulator's mean, by chance and error together.
    error_share: the part of its square that counts as the emulator's own error.
    sure_error: the error that is shown beyond doubt.
    """

    is_left_out: np.ndarray
    miss: np.ndarray
    error_share: np.ndarray
    sure_error: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return self.miss * np.sqrt(self.error_share)

    @classmethod
    def of(
        cls,
        process: GaussianProcess,
        noise: np.ndarray | None,
        is_left_out: np.ndarray | None,
        *,
        parameters: int,
    ) -> "Accuracy":
        """With the surrogate's `noise`, the error is what that does not explain."""
        runs = len(process.left_out)
        is_left_out = np.ones(runs, bool) if is_left_out is None else is_left_out
        squares = (process.left_out[is_left_out] ** 2).mean(axis=1)
        mean_square = squares.mean(axis=0)
        error, doubt = process.error_share * mean_square, 0.0
        if noise is not None:
            draws = noise.shape[1]  # The mean of so few has some noise too.
            chance = noise[is_left_out].var(axis=1).mean(axis=1) * (draws + 1) / (draws - 1)
            error = (squares - chance).mean(axis=0)
            doubt = 2 * (squares - chance).std(axis=0) / np.sqrt(len(squares))
        # Few runs cannot rule out the error that a straight line through them would have.
        least_share = min(1, (parameters + 1) / runs)
        return cls(
            is_left_out=is_left_out,
            miss=np.sqrt(mean_square),
            error_share=np.clip(error / (mean_square + 1e-300), least_share, 1),
            sure_error=np.sqrt(np.maximum(error - doubt, 0)),
        )
