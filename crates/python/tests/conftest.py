"""Checkpoints for the tests, written by the safetensors package."""

import json

import numpy as np
import pytest
from safetensors.numpy import save_file

from support import noise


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
    folder, places, size = tmp_path / "model", {}, 0
    folder.mkdir()
    for shard in range(1, 7):
        name, weight = f"model-{shard:05}-of-00006.safetensors", noise(1024, 1024, seed=shard)
        save_file({f"layers.{shard}.weight": weight}, folder / name)
        places[f"layers.{shard}.weight"] = name
        size += weight.nbytes
    index = {"metadata": {"total_size": size}, "weight_map": places}
    (folder / "model.safetensors.index.json").write_text(json.dumps(index))
    (folder / "config.json").write_text(json.dumps({"torch_dtype": "float32"}))
    (folder / "vocab.txt").write_text("half\ncast\n")
    return folder
