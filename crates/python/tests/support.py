"""What the tests share: the formats' dtypes, and comparison by bits."""

import json
import subprocess
import sys
import textwrap

import ml_dtypes
import numpy as np
from safetensors.numpy import save_file

DTYPES = {
    "f64": np.float64,
    "f32": np.float32,
    "f16": np.float16,
    "bf16": ml_dtypes.bfloat16,
    "f8e5m2": ml_dtypes.float8_e5m2,
    "f8e4m3fn": ml_dtypes.float8_e4m3fn,
    "f8e4m3fnuz": ml_dtypes.float8_e4m3fnuz,
    "f8e5m2fnuz": ml_dtypes.float8_e5m2fnuz,
}


def noise(*shape, seed=1):
    """Finite f32 values that every format can hold, roughly."""
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)


def assert_same(found, expected):
    assert type(found) is np.ndarray
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    same_bits = found.tobytes() == expected.tobytes()
    assert same_bits, f"{found} is not {expected}"


def run_python(source, *args):
    """Runs a program in a new interpreter, and returns the words that it prints."""
    command = [sys.executable, "-c", textwrap.dedent(source), *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def write_model(folder, names):
    """A shard for each tensor, their index, a configuration and a file to copy."""
    places, size = {}, 0
    folder.mkdir(parents=True)
    for shard, name in enumerate(names, 1):
        places[name] = f"model-{shard:05}-of-{len(names):05}.safetensors"
        weight = noise(1024, 1024, seed=shard)
        save_file({name: weight}, folder / places[name])
        size += weight.nbytes
    index = {"metadata": {"total_size": size}, "weight_map": places}
    (folder / "model.safetensors.index.json").write_text(json.dumps(index))
    (folder / "config.json").write_text(json.dumps({"torch_dtype": "float32"}))
    (folder / "vocab.txt").write_text("half\ncast\n")
    return folder
