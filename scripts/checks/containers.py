"""Compares PyTorch, GGUF and NumPy files that change type or container with their own libraries.

Every input is written here, by PyTorch, gguf-py or NumPy.
"""

import argparse
import collections
import itertools
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import gguf
import numpy as np
import safetensors.numpy
import torch
from safetensors.torch import load_file

from checking import Command, assert_same, expected

Tensors = dict[str, torch.Tensor]
Pair = collections.namedtuple("Pair", "left right")
Kind = gguf.GGMLQuantizationType
RANDOM = np.random.default_rng(0)

FLOATS = "float64 float32 float16 bfloat16 float8_e4m3fn float8_e5m2 float8_e4m3fnuz float8_e5m2fnuz"
OTHERS = "int64 int32 int16 int8 uint64 uint32 uint16 uint8 complex64 float8_e8m0fnu float4_e2m1fn_x2"


def bits(tensor: torch.Tensor) -> bytes:
    plain = tensor.detach().resolve_conj().resolve_neg().clone(memory_format=torch.contiguous_format)
    return plain.reshape(-1).view(torch.uint8).numpy().tobytes()


def assert_equal(found: Tensors, wanted: Tensors) -> None:
    assert found.keys() == wanted.keys(), found.keys() ^ wanted.keys()
    for name, tensor in wanted.items():
        assert (found[name].dtype, found[name].shape) == (tensor.dtype, tensor.shape), name
        assert bits(found[name]) == bits(tensor), name


def halved(tensors: Tensors) -> Tensors:
    return {name: it.half() if it.is_floating_point() else it for name, it in tensors.items()}


def saved(command: Command, content: object, zipped: bool = True, protocol: int = 2) -> Path:
    path = Path(tempfile.mkdtemp(dir=command.scratch)) / "model.ckpt"
    torch.save(content, path, pickle_protocol=protocol, _use_new_zipfile_serialization=zipped)
    return path


def converted(command: Command, path: Path, *more: str) -> Tensors:
    return load_file(command.convert(path, ".safetensors", "f16", *more)[0])


def views() -> Tensors:
    matrix, complex_ = torch.randn(600, 500), torch.randn(3, 4, dtype=torch.complex64)
    tensors = {
        "whole": matrix,
        "tied": matrix,
        "turned": matrix.T,
        "rows": matrix[7:400],
        "column": matrix[:, 3],
        "sparse_rows": matrix[::7, 5:9],
        "diagonal": matrix.diagonal(),
        "windows": matrix[0].unfold(0, 5, 2),
        "expanded": matrix[0, :4].expand(3, 2, 4),
        "scalar": matrix[5, 5],
        "empty": matrix[:0].T,
        "channels_last": torch.randn(2, 3, 4, 5).to(memory_format=torch.channels_last),
        "negated": torch._neg_view(matrix[:3].T),
        "negated_integers": torch._neg_view(torch.arange(-300, 300)),
        "conjugated": complex_.conj().T,
        "mask": (matrix[:9, :9] > 0).T,
        "parameter": torch.nn.Parameter(torch.randn(3)),
    }
    cube = torch.randn(9, 40, 3, 170)
    for order in itertools.permutations(range(4)):
        tensors[f"cube{order}"] = cube[1:, ::3].permute(order)
    return tensors


def views_in_every_layout_and_protocol(command: Command) -> None:
    for zipped, protocol in itertools.product([True, False], [2, 3, 4, 5]):
        path = saved(command, views(), zipped, protocol)
        assert_equal(converted(command, path), halved(torch.load(path, weights_only=False)))


def every_dtype(command: Command) -> None:
    def noise() -> torch.Tensor:
        return torch.randint(0, 256, (3, 16), dtype=torch.uint8)

    tensors = {name: noise().view(getattr(torch, name)) for name in f"{FLOATS} {OTHERS}".split()}
    for zipped in [True, False]:
        assert_equal(converted(command, saved(command, tensors, zipped), "--keep", "*"), tensors)


def repacked_and_big_endian_archives(command: Command) -> None:
    tensors = {"w": torch.randn(300, 400).T, "ids": torch.arange(5, dtype=torch.int32)[1:]}
    path, other = saved(command, tensors), command.scratch / "big.pt"
    for method in [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED]:
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(other, "w", method) as new:
            for name in reversed(old.namelist()):
                data = old.read(name)
                if "/data/" in name:
                    data = np.frombuffer(data, "u4").byteswap().tobytes()
                new.writestr(name, b"big" if name.endswith("/byteorder") else data)
        assert_equal(converted(command, other), halved(torch.load(other)))
    torch.serialization.set_crc32_options(False)
    assert_equal(converted(command, saved(command, tensors)), halved(tensors))
    torch.serialization.set_crc32_options(True)


class Trap:
    """Loading its pickle makes a folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Path.mkdir, (self.path,)


def modules_and_training_checkpoints(command: Command) -> None:
    shared = torch.nn.Linear(4, 4)
    model = torch.nn.Sequential(shared, torch.nn.BatchNorm1d(4), shared, torch.nn.LSTM(4, 2))
    model.register_buffer("cache", torch.ones(2), persistent=False)
    optimiser = torch.optim.Adam(model.parameters())
    model(torch.randn(3, 4))[0].sum().backward()
    optimiser.step()
    state, trap = model.state_dict(), command.scratch / "sprung"
    rest = {
        "optimizer": optimiser.state_dict(),
        "arguments": argparse.Namespace(rate=0.1, path=Path("x"), seen={1, 2}, big=1 << 80),
        "data": [b"\xff" * 9000, bytearray(3), frozenset("a"), np.float64(1)],
        "trap": Trap(trap),
    }
    for zipped, protocol in itertools.product([True, False], [2, 5]):
        for content in [model, state, {"state_dict": state, **rest}, {"model": model, **rest}]:
            path = saved(command, content, zipped, protocol)
            assert_equal(converted(command, path), halved(state))
    assert not trap.exists()

    one, two = torch.randn(2), torch.randn(3)
    nested = {"a": {3: one, "b": [two]}, "pair": Pair(one, two), "c": argparse.Namespace(d=one), **rest}
    wanted = {"a.3": one, "a.b.0": two, "pair.0": one, "pair.1": two, "c.d": one}
    assert_equal(converted(command, saved(command, nested)), halved(wanted))
    assert_equal(converted(command, saved(command, one)), halved({"model": one}))


def write_gguf(path: Path, tensors: dict[str, Any], alignment: int, **options: Any) -> None:
    writer = gguf.GGUFWriter(path, "llama", **options)
    writer.add_custom_alignment(alignment)
    writer.add_file_type(gguf.LlamaFileType.ALL_F32)
    writer.add_token_list(["a", "bc", "é"])
    writer.add_array("nested", [[1, 2], [3]])
    for name, values in tensors.items():
        kind = Kind[name.split(".")[0]] if values.dtype == np.uint8 else None
        writer.add_tensor(name, values, raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def compare_gguf(source: Path, output: Path, to: str) -> None:
    old, new = gguf.GGUFReader(source), gguf.GGUFReader(output)
    assert list(old.fields) == list(new.fields)
    for key, field in old.fields.items():
        if key == "general.file_type":
            assert new.fields[key].contents() == gguf.LlamaFileType[f"MOSTLY_{to.upper()}"]
        else:
            assert [it.tobytes() for it in new.fields[key].parts] == [it.tobytes() for it in field.parts]
    for before, after in zip(old.tensors, new.tensors, strict=True):
        kind, data = before.tensor_type, before.data
        if "matrix" in before.name:
            kind = Kind[to.upper()]
            data = gguf.quantize(data, kind)
        assert (after.name, after.tensor_type) == (before.name, kind), after.name
        assert list(after.shape) == list(before.shape) and after.data.tobytes() == data.tobytes()


def gguf_files_and_splits(command: Command) -> None:
    def floats(*shape: int) -> Any:
        return RANDOM.standard_normal(shape, np.float32)

    tensors = {
        "output_norm.weight": floats(7),
        "matrix.weight": floats(301, 333),
        "blk.0.ffn_gate_inp.weight": floats(3, 5),
        "blk.0.matrix.weight": floats(2, 3, 5),
        "ids": np.arange(3, dtype=np.int16),
    }
    for kind, (values, size) in gguf.GGML_QUANT_SIZES.items():
        if values > 1:
            tensors[f"{kind.name}.weight"] = RANDOM.integers(0, 256, (3, size), np.uint8)
    path = command.scratch / "in.gguf"
    for alignment, to in itertools.product([8, 32, 1024], ["f16", "bf16"]):
        write_gguf(path, tensors, alignment)
        compare_gguf(path, command.convert(path, ".gguf", to)[0], to)

    folder = command.scratch / "splits"
    folder.mkdir()
    write_gguf(folder / "m.gguf", tensors, 32, split_max_tensors=3, small_first_shard=True)
    output, _ = command.convert(folder, "", "bf16", "--container", "gguf")
    for split in folder.iterdir():
        compare_gguf(split, output / split.name, "bf16")

    write_gguf(path, {"matrix.weight": floats(2, 2)}, 32, endianess=gguf.GGUFEndian.BIG)
    command.refuses(path, ".gguf", "f16", "big-endian")


def numpy_to_safetensors_and_back(command: Command) -> None:
    arrays: dict[str, Any] = {}
    for code, order, layout in itertools.product("f4 f2 i8 i2 u4 u1 b1 c8".split(), "<>", "CF"):
        values = RANDOM.integers(0, 999, (3, 4, 5)).astype(order + code)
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


def every_descr_that_numpy_loads(command: Command) -> None:
    sized = [f"{kind}{size}" for kind in "fiucbSUVMm" for size in [1, 2, 4, 8, 16]]
    codes = [*np.typecodes["All"], *np.sctypeDict, *sized, "M8[ns]", "datetime64[D]", "1f4", "(1,)f4", "f4,"]
    folder = command.scratch / "descrs"
    folder.mkdir()
    loaded = {}
    for at, descr in enumerate(order + str(code) for code in codes for order in ["", *"<>=|"]):
        path = folder / f"{at}.npz"
        text = f"{{'descr': {descr!r}, 'fortran_order': False, 'shape': (2,), }}\n".encode()
        try:
            data = np.ones(2, descr).tobytes()
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("a.npy", b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text + data)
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
    binary = parser.parse_args().binary.resolve()
    torch.manual_seed(0)
    warnings.simplefilter("ignore")
    for check in [
        views_in_every_layout_and_protocol,
        every_dtype,
        repacked_and_big_endian_archives,
        modules_and_training_checkpoints,
        gguf_files_and_splits,
        numpy_to_safetensors_and_back,
        every_descr_that_numpy_loads,
    ]:
        with tempfile.TemporaryDirectory() as scratch:
            check(Command(binary, Path(scratch), set()))
        print("ok", check.__name__)


if __name__ == "__main__":
    main()
