"""Checkpoints for the tests, written by the safetensors package."""

import numpy as np
import pytest
from safetensors.numpy import save_file

from support import noise, write_model


@pytest.fixture
def checkpoint(tmp_path):
    """One file, whose `fc.weight` has a value that f16 cannot hold."""
    path = tmp_path / "model.safetensors"
    weight = noise(16, 8)
    weight[0, 0] = 1e6
    save_file({"fc.weight": weight, "norm.weight": noise(8), "steps": np.arange(3)}, path)
    return path


@pytest.fixture
def model(tmp_path):
    """A folder of six shards, their index, a configuration and a file to copy."""
    return write_model(tmp_path / "model", [f"layers.{n}.weight" for n in range(1, 7)])
