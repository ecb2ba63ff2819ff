# Some functions of safetensors have no types.
# mypy: disable-error-code="no-untyped-call"
"""Checks PyTorch files, GGUF files and changes of container against the programs that own them.

Each FILE is loaded by PyTorch, which runs its pickle: give only files that you trust.
"""

import argparse
import itertools
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch

import gguf_files
import pytorch_files
from checking import Command, assert_same, expected


def numpy_to_safetensors_and_back(command: Command) -> None:
    arrays: dict[str, Any] = {}
    random, codes = np.random.default_rng(0), ["f4", "f2", "i8", "i2", "u4", "u1", "b1", "c8"]
    for code, order, layout in itertools.product(codes, "<>", "CF"):
        values = random.integers(0, 999, (3, 4, 5)).astype(order + code)
        arrays[order + code + layout] = np.asfortranarray(values) if layout == "F" else values
    path = command.scratch / "in.npz"
    for save in [np.savez, np.savez_compressed]:
        save(path, **arrays)
        there, _ = command.convert(path, ".safetensors", "f16", "--keep", "*f2*")
        back, _ = command.convert(there, ".npz", "f16")
        for found in [safetensors.numpy.load_file(there), dict(np.load(back))]:
            assert found.keys() == arrays.keys()
            for name, array in arrays.items():
                native = array.astype(array.dtype.newbyteorder("="))
                assert_same(found[name], expected(native, "f16") if "f" in name else native, name)


def a_lone_tensor_to_npy_and_raw(command: Command) -> None:
    tensor = torch.randn(40, 50, 60).permute(2, 0, 1)
    path, wanted = pytorch_files.saved(command, tensor), expected(tensor.numpy(), "f16")
    assert_same(np.load(command.convert(path, ".npy", "f16")[0]), wanted, path)
    assert command.convert(path, ".raw", "f16")[0].read_bytes() == wanted.tobytes()


def every_descr_that_numpy_loads(command: Command) -> None:
    sized = [f"{kind}{size}" for kind in "fiucbSUVMm" for size in [1, 2, 4, 8, 16]]
    codes = [
        *np.typecodes["All"],
        *np.sctypeDict,
        *sized,
        "M8[ns]",
        "datetime64[D]",
        "1f4",
        "(1,)f4",
        "f4,",
    ]
    folder = command.scratch / "descrs"
    folder.mkdir()
    loaded = {}
    for at, descr in enumerate(order + str(code) for code in codes for order in ["", *"<>=|"]):
        path = folder / f"{at}.npz"
        text = f"{{'descr': {descr!r}, 'fortran_order': False, 'shape': (2,), }}\n".encode()
        try:
            data = np.ones(2, descr).tobytes()
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr(
                    "a.npy", b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text + data
                )
            array = np.load(path)["a"]
        except (TypeError, ValueError):
            array = None
        # Bare bytes need --from, and the types of ml_dtypes are not NumPy's own.
        if array is None or array.dtype.isbuiltin == 2 or array.dtype.str in ["|V1", "|V2"]:
            path.unlink(missing_ok=True)
        else:
            loaded[path.name] = descr, array
    output, _ = command.convert(folder, "", "f16")
    assert len(loaded) > 300
    for name, (descr, array) in loaded.items():
        is_float = array.dtype.kind == "f" and array.itemsize <= 8
        found = np.load(output / name)["a"]
        assert found.dtype == (np.float16 if is_float else array.dtype), descr
        assert np.array_equal(found, array), descr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the halfcast command")
    parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help="PyTorch or GGUF files")
    arguments = parser.parse_args()
    checks = [numpy_to_safetensors_and_back, a_lone_tensor_to_npy_and_raw]
    checks += [every_descr_that_numpy_loads, *pytorch_files.CHECKS, *gguf_files.CHECKS]
    if shutil.which("llama-quantize"):
        checks.append(gguf_files.llama_quantize_agrees)
    else:
        print("skipped llama_quantize_agrees, since llama-quantize is not installed")
    torch.manual_seed(0)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(arguments.binary.resolve(), Path(scratch), set())
        for check in checks:
            check(command)
            print("ok", check.__name__)
        for path in arguments.files:
            if path.suffix == ".gguf":
                gguf_files.compare_with_llama_quantize(command, path)
            else:
                pytorch_files.given_file(command, path)
            print("ok", path)


if __name__ == "__main__":
    main()
