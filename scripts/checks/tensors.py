# Some functions of safetensors have no types.
# mypy: disable-error-code="no-untyped-call"
"""Checks the command on every tensor sample, against NumPy, ml_dtypes and safetensors."""

import json
import zipfile
from pathlib import Path

import numpy as np
import safetensors

from checking import FORMATS, Array, Command, assert_same, expected, main

DTYPES = {
    "F64": "f64",
    "F32": "f32",
    "F16": "f16",
    "BF16": "bf16",
    "F8_E5M2": "f8e5m2",
    "F8_E4M3": "f8e4m3fn",
    "F8_E4M3FNUZ": "f8e4m3fnuz",
    "F8_E5M2FNUZ": "f8e5m2fnuz",
}
REFUSED = {
    "example_c64_little_endian_standard.npy": "complex",
    "structured.npy": "structured",
    "generated_bf16_V2.npy": "--from",
}


def compare_safetensors(source: Path, output: Path, to: str) -> int:
    """Returns the bytes of data in the output."""
    old, new = (dict(safetensors.deserialize(path.read_bytes())) for path in (source, output))
    assert old.keys() == new.keys(), source
    for name, tensor in old.items():
        if tensor["dtype"] in DTYPES:
            assert (DTYPES[new[name]["dtype"]], new[name]["shape"]) == (to, tensor["shape"]), name
            values = np.frombuffer(tensor["data"], FORMATS[DTYPES[tensor["dtype"]]])
            assert_same(np.frombuffer(new[name]["data"], FORMATS[to]), expected(values, to), name)
        else:
            assert new[name] == tensor, name
    metadata = [safetensors.safe_open(path, "numpy").metadata() for path in (source, output)]
    assert metadata[0] == metadata[1], source

    content = output.read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    for name, entry in json.loads(content[8:start]).items():
        if name in new and new[name]["data"]:
            size = len(new[name]["data"]) // int(np.prod(entry["shape"]))
            assert (start + entry["data_offsets"][0]) % size == 0, f"{name} is unaligned"
    return len(content) - start


def safetensors_files(command: Command, samples: Path) -> None:
    for source in sorted(samples.glob("safetensors/*.safetensors")):
        for to in FORMATS:
            compare_safetensors(source, command.convert(source, source.suffix, to)[0], to)


def sharded_model(command: Command, samples: Path) -> None:
    source, name = samples / "safetensors/sharded", "model.safetensors.index.json"
    output, _ = command.convert(source, "", "bf16")
    index = json.loads((source / name).read_text())
    index["metadata"]["total_size"] = sum(
        compare_safetensors(shard, output / shard.name, "bf16")
        for shard in source.glob("*.safetensors")
    )
    assert json.loads((output / name).read_text()) == index


def compare_arrays(old: Array, new: Array, to: str, what: object) -> None:
    if old.dtype.kind == "f":
        assert new.flags.f_contiguous == old.flags.f_contiguous, what
        assert_same(new.view(FORMATS[to]), expected(old, to), what)
    else:
        assert (new.dtype, new.shape, new.tobytes()) == (old.dtype, old.shape, old.tobytes()), what


def npy_files(command: Command, samples: Path) -> None:
    for source in sorted(samples.glob("npy/*.npy")):
        if source.name in REFUSED:
            command.refuses(source, ".npy", "f16", REFUSED[source.name])
            continue
        for to in FORMATS:
            output, _ = command.convert(source, ".npy", to)
            compare_arrays(np.load(source), np.load(output), to, source)
    source = samples / "npy/generated_bf16_V2.npy"
    output, _ = command.convert(source, ".npy", "f32", "--from", "bf16")
    assert_same(np.load(output), np.load(source).view(FORMATS["bf16"]).astype("f4"), source)


def npz_files(command: Command, samples: Path) -> None:
    """NumPy writes every member as ZIP64."""
    floats = np.random.default_rng(1).normal(size=(300, 500)) * 3e4
    arrays = {"z": floats, "a": np.asfortranarray(floats, ">f4"), "ints": np.arange(5)}
    arrays |= {"complex": np.ones(3, "c8"), "fields": np.ones(2, "i4,f4"), "empty": np.ones(0)}
    arrays |= {"scalar": np.array(0.1), "dates": np.array(["2000-01-01"], "M8[ns]")}
    made = [command.scratch / "stored.npz", command.scratch / "deflated.npz"]
    np.savez(made[0], allow_pickle=False, **arrays)
    np.savez_compressed(made[1], allow_pickle=False, **arrays)
    for source in [*sorted(samples.glob("npy/*.npz")), *made]:
        for to in ("f16", "f32", "f64") if source in made else FORMATS:
            output, report = command.convert(source, ".npz", to)
            before, after = (
                [(member.filename, member.compress_type) for member in zipfile.ZipFile(p).filelist]
                for p in (source, output)
            )
            assert before == after, source
            with np.load(source) as old, np.load(output) as new:
                for name in old.files:
                    compare_arrays(old[name], new[name], to, (source, name))
            copied = [warning for warning in report["warnings"] if "is copied" in warning]
            assert len(copied) == (2 if source in made else 0), report["warnings"]


if __name__ == "__main__":
    main([safetensors_files, sharded_model, npy_files, npz_files], ["safetensors", "npy"])
