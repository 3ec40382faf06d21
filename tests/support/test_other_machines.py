"""What can be tried here of Windows, Apple's GPUs and read-only installations."""

import os

import numba
import numpy as np
import psutil
import torch
from helpers import PREDATOR_PREY, Normal

import gdn
from abms.compiled import compiled


def test_a_function_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])

    @compiled()
    def doubled(value):
        return 2 * value

    assert doubled(21) == 42
    assert doubled.signatures


def test_a_device_other_than_cpu_or_cuda_gets_no_double_precision():
    network = gdn.load(PREDATOR_PREY).network
    assert network.tensor(np.ones(2)).dtype == torch.float64
    assert network.to("meta").tensor(np.ones(2)).dtype == torch.float32


def test_a_csv_file_is_closed_before_it_is_renamed(tmp_path, monkeypatch):
    """Windows cannot rename an open file."""
    replace, still_open = os.replace, []

    def checked_replace(source, target):
        still_open.append(str(source) in [file.path for file in psutil.Process().open_files()])
        replace(source, target)

    monkeypatch.setattr(os, "replace", checked_replace)
    gdn.forecast(Normal(), steps=2, out=tmp_path / "runs.csv")
    assert still_open == [False]
