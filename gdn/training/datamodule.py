"""The Lightning DataModule."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lightning
import numpy as np
from torch.utils.data import DataLoader, IterableDataset

from abms.simulator import stream
from gdn.encoding.examples import Batch, Examples
from gdn.support.streams import Stream

VALIDATION_BATCH_FACTOR = 4
"""A validation batch is this many times as large as a training batch."""


class BatchWithRng:
    """A batch, and the random generator for the noise in its loss.

    It is a plain class, as Lightning would walk through a dataclass's arrays at every update.
    """

    def __init__(self, batch: Batch, rng: np.random.Generator) -> None:
        self.batch = batch
        self.rng = rng


@dataclass(kw_only=True)
class _Batches(IterableDataset):
    """Batch `k` and its noise depend on `keys` and `k` alone, so a resumed run repeats nothing."""

    examples: Examples
    size: int | None
    numbers: range
    keys: tuple[int, ...]

    def batch(self, number: int) -> BatchWithRng:
        rng = stream(*self.keys, number)
        if self.size is None:
            return BatchWithRng(self.examples.population_batch(rng), rng)
        return BatchWithRng(self.examples.batch(self.size, rng), rng)

    def __iter__(self) -> Iterator[BatchWithRng]:
        return map(self.batch, self.numbers)


class _RepeatedBatches(_Batches):
    """Each pass over them gives the same batches and noise, so they are drawn only once."""

    @cached_property
    def _drawn(self) -> list[BatchWithRng]:
        return [self.batch(number) for number in self.numbers]

    def __iter__(self) -> Iterator[BatchWithRng]:
        return (BatchWithRng(each.batch, copy.deepcopy(each.rng)) for each in self._drawn)


@dataclass(kw_only=True, eq=False)
class Transitions(lightning.LightningDataModule):
    """Each process draws its own training batches; all validate on the same ones.

    size: the contexts in a batch, or None for the paper's batches of one whole population.
    updates: the numbers of the updates that are still to be made.
    """

    training: Examples
    validation: Examples
    size: int | None
    updates: range
    validation_batches: int
    seed: int

    def __post_init__(self) -> None:
        super().__init__()

    def train_dataloader(self) -> DataLoader:
        rank = self.trainer.global_rank if self.trainer else 0
        batches = _Batches(
            examples=self.training,
            size=self.size,
            numbers=self.updates,
            keys=(self.seed, Stream.TRAINING_BATCHES, rank),
        )
        return DataLoader(batches, batch_size=None)

    def val_dataloader(self) -> DataLoader:
        batches = _RepeatedBatches(
            examples=self.validation,
            size=None if self.size is None else VALIDATION_BATCH_FACTOR * self.size,
            numbers=range(self.validation_batches),
            keys=(self.seed, Stream.VALIDATION_BATCHES),
        )
        return DataLoader(batches, batch_size=None)

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch  # The network makes its tensors where it lives.
