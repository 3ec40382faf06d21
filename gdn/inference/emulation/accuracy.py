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
    def of_process(cls, process: GaussianProcess, *, parameters: int) -> "Accuracy":
        """A process alone tells its error from chance by how smooth it is."""
        mean_square = (process.left_out**2).mean(axis=(0, 1))
        runs = len(process.left_out)
        return cls(
            is_left_out=np.ones(runs, bool),
            miss=np.sqrt(mean_square),
            error_share=_at_least_of_a_line(process.error_share, runs, parameters),
            sure_error=np.sqrt(process.error_share * mean_square),
        )

    @classmethod
    def beside_chance(
        cls, misses: np.ndarray, draws: np.ndarray, is_left_out: np.ndarray, *, parameters: int
    ) -> "Accuracy":
        """The error is what a surrogate's own chance does not explain of the `misses`.

        misses: `(runs, steps, statistics)`.
        draws: the surrogate's runs whose mean was missed, `(runs, draws, steps, statistics)`.
        """
        squares = (misses[is_left_out] ** 2).mean(axis=1)
        count = draws.shape[1]  # The mean of so few has some chance in it too.
        excess = squares - draws[is_left_out].var(axis=1).mean(axis=1) * (count + 1) / (count - 1)
        doubt = 2 * excess.std(axis=0) / np.sqrt(len(excess))
        share = excess.mean(axis=0) / (squares.mean(axis=0) + 1e-300)
        return cls(
            is_left_out=is_left_out,
            miss=np.sqrt(squares.mean(axis=0)),
            error_share=_at_least_of_a_line(share, len(misses), parameters),
            sure_error=np.sqrt(np.maximum(excess.mean(axis=0) - doubt, 0)),
        )


def _at_least_of_a_line(share: np.ndarray, runs: int, parameters: int) -> np.ndarray:
    """Few runs cannot rule out the error that a linear regression on them would have."""
    return np.minimum(np.maximum(share, (parameters + 1) / runs), 1)
