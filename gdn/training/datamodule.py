"""The Lightning DataModule."""

from collections.abc import Iterator
from typing import Any

import lightning
import numpy as np
from torch.utils.data import DataLoader, IterableDataset

from abms.simulator import stream
from gdn.encoding.examples import Batch, Examples

VALIDATION_BATCHES = 4
_TRAINING, _VALIDATION = 11, 12
Item = tuple[Batch, np.random.Generator]


class Batches(IterableDataset):
    """Batch `k` and its noise depend on `keys` and `k` alone, so a resumed run repeats nothing."""

    def __init__(
        self, examples: Examples, size: int | None, numbers: range, keys: tuple[int, ...]
    ) -> None:
        self.examples, self.size, self.numbers, self.keys = examples, size, numbers, keys

    def __iter__(self) -> Iterator[Item]:
        for number in self.numbers:
            rng = stream(*self.keys, number)
            if self.size is None:
                yield self.examples.population_batch(rng), rng
            else:
                yield self.examples.batch(self.size, rng), rng


class Transitions(lightning.LightningDataModule):
    """Each process draws its own training batches; all validate on the same ones.

    A `size` of None means the paper's batches of one whole population.
    """

    def __init__(
        self, training: Examples, validation: Examples, size: int | None, updates: range, seed: int
    ) -> None:
        super().__init__()
        self.training, self.validation = training, validation
        self.size, self.updates, self.seed = size, updates, seed

    def train_dataloader(self) -> DataLoader:
        rank = self.trainer.global_rank if self.trainer else 0
        return _loader(
            Batches(self.training, self.size, self.updates, (self.seed, _TRAINING, rank))
        )

    def val_dataloader(self) -> DataLoader:
        size, numbers = self.size and 4 * self.size, range(VALIDATION_BATCHES)
        return _loader(Batches(self.validation, size, numbers, (self.seed, _VALIDATION)))

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch  # The network makes its tensors where it lives.


class Parcel:
    """Keeps Lightning from walking through a batch's arrays at every update."""

    def __init__(self, item: Item) -> None:
        self.batch, self.rng = item


def _loader(batches: Batches) -> DataLoader:
    return DataLoader(batches, batch_size=None, collate_fn=Parcel)  # type: ignore[arg-type]
