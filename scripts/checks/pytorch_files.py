"""The checks of containers.py on files that PyTorch writes."""

import argparse
import collections
import itertools
import json
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
import transformers
from safetensors.torch import load_file

from checking import Command

Tensors = dict[str, Any]
Pair = collections.namedtuple("Pair", "left right")

FLOATS = ["float64", "float32", "float16", "bfloat16", "float8_e4m3fn", "float8_e5m2"]
FLOATS += ["float8_e4m3fnuz", "float8_e5m2fnuz"]
OTHERS = ["bool", "complex64", "float8_e8m0fnu", "float4_e2m1fn_x2"]
OTHERS += [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def content(tensor: Any) -> bytes:
    plain = tensor.detach().resolve_conj().resolve_neg().flatten()
    packed = torch.empty(plain.shape, dtype=plain.dtype).copy_(plain)
    return bytes(packed.view(torch.uint8).numpy()) if packed.numel() else b""


def compare(command: Command, source: Path, wanted: Tensors) -> Any:
    """The file holds these tensors, and its floats round to bf16 as PyTorch's do."""
    for more in [("--keep", "*"), ()]:
        output, report = command.convert(source, ".safetensors", "bf16", *more)
        found = load_file(output)
        assert found.keys() == wanted.keys(), (source, found.keys() ^ wanted.keys())
        for name, tensor in wanted.items():
            if not more and str(tensor.dtype).removeprefix("torch.") in FLOATS:
                tensor = tensor.to(torch.bfloat16)
            assert (found[name].dtype, found[name].shape) == (tensor.dtype, tensor.shape), name
            assert content(found[name]) == content(tensor), (source, name)
    return report


def saved(command: Command, value: Any, is_zip: bool = True, protocol: int = 2) -> Path:
    path = Path(tempfile.mkdtemp(dir=command.scratch)) / "model.pt"
    torch.save(value, path, pickle_protocol=protocol, _use_new_zipfile_serialization=is_zip)
    return path


def in_every_layout(command: Command, value: Any) -> Iterator[Path]:
    for is_zip, protocol in itertools.product([True, False], range(1, 6)):
        yield saved(command, value, is_zip, protocol)


def load(path: Path) -> Any:
    return torch.load(path, map_location="cpu", weights_only=False)


def of_every_type() -> Tensors:
    tensors = {name: torch.randn(3, 16).to(getattr(torch, name)) for name in FLOATS}
    for name in OTHERS:
        bytes_ = torch.randint(2 if name == "bool" else 100, (3, 16), dtype=torch.uint8)
        tensors[name] = bytes_.view(getattr(torch, name))
    return tensors


def every_type(command: Command) -> None:
    tensors = of_every_type()
    for path in in_every_layout(command, tensors):
        compare(command, path, tensors)


def views(command: Command) -> None:
    base, pairs = torch.randn(6, 8, 5, 7), torch.randn(4, 3, dtype=torch.complex64)
    wide = torch.randn(700, 300)
    tensors = {
        "base": base,
        "tied": base,
        "offset": base[2:],
        "stepped": base[1::2, ::3, 1:, ::2],
        "permuted": base.permute(2, 0, 3, 1),
        "channels_last": base.contiguous(memory_format=torch.channels_last),
        "expanded": base[0, 0, :, :1].expand(3, 5, 4),
        "windows": base.flatten()[:50].unfold(0, 7, 2),
        "diagonal": base.diagonal(),
        "scalar": base[1, 2, 3, 4],
        "empty": base[:0],
        "negated": torch._neg_view(base[3]),
        "negated_integers": torch._neg_view(torch.arange(-300, 300)),
        "conjugated": pairs.conj().T,
        "imaginary": pairs.clone().conj().imag,
        "of_many_blocks": wide.T,
        "column": wide[:, 7],
        "parameter": torch.nn.Parameter(base[1].mT),
    }
    for path in in_every_layout(command, tensors):
        compare(command, path, load(path))


def random_views(command: Command) -> None:
    random, tensors = np.random.default_rng(1), {}
    storages = [torch.arange(300_000).to(getattr(torch, it)) for it in ("int8", "int16", "double")]
    for number in range(300):
        rank = random.integers(1, 5)
        shape = random.integers(1, 9, rank).tolist()
        strides = random.choice([0, 1, 2, 3, 8, 24, 600, 5000, 9000], rank).tolist()
        tensors[str(number)] = storages[number % 3].as_strided(shape, strides, number)
    compare(command, saved(command, tensors), tensors)


def repacked(source: Path, method: int, members: dict[str, bytes]) -> Path:
    """The archive as another program would write it, with some members replaced."""
    path = source.with_name(f"{method}.pt")
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w", method) as new:
        for name in old.namelist():
            # This member vouches for PyTorch's own alignment.
            if not name.endswith(".format_version"):
                new.writestr(name, members.get(name.split("/", 1)[1], old.read(name)))
    return path


def other_archives(command: Command) -> None:
    base = torch.randn(300, 400)
    tensors = {"a": base, "b": base.T, "c": torch.arange(9), "d": torch.randn(5).to(torch.cfloat)}
    path = saved(command, tensors)
    swapped = {
        f"data/{key}": tensors[name].numpy().byteswap().tobytes() for key, name in enumerate("acd")
    }
    for other in [
        repacked(path, zipfile.ZIP_DEFLATED, {}),
        repacked(path, zipfile.ZIP_STORED, swapped | {"byteorder": b"big"}),
    ]:
        assert torch.equal(load(other)["b"], base.T)
        compare(command, other, load(other))
    with mock.patch("torch.utils.serialization.config.save.compute_crc32", False):
        compare(command, saved(command, tensors), tensors)


def network() -> Any:
    nn = torch.nn
    model = nn.Sequential(nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.LSTM(4, 4))
    model.append(nn.ParameterList([torch.randn(2)])).append(model[0])
    model.register_buffer("passing", torch.ones(2), persistent=False)
    return model


class Trap:
    """Loading its pickle makes a folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Path.mkdir, (self.path,)


def modules_and_training_state(command: Command) -> None:
    model = network()
    optimiser = torch.optim.Adam(model.parameters())
    torch.stack([parameter.sum() for parameter in model.parameters()]).sum().backward()
    optimiser.step()
    rest = {"optimizer": optimiser.state_dict(), "args": argparse.Namespace(out=Path("runs"))}
    rest |= {"best": np.float64(0.5), "seen": {1, 2}, "id": bytes(range(256)) * 99, "big": 10**40}
    rest |= {"trap": Trap(command.scratch / "sprung"), "odd": [bytearray(3), frozenset("a")]}
    weights = model.state_dict()
    for value in [model, weights, {"model": model}]:
        for path in in_every_layout(command, value):
            compare(command, path, weights)
    for key in ["state_dict", "model", "model_state"]:
        for path in in_every_layout(command, {key: weights} | rest):
            assert '"optimizer"' in str(compare(command, path, weights)["notices"])
    assert not (command.scratch / "sprung").exists()

    one, two = torch.randn(2), torch.randn(3)
    nested = {"a": {3: one, "b": [two]}, "pair": Pair(one, two), "c": argparse.Namespace(d=one)}
    wanted = {"a.3": one, "a.b.0": two, "pair.0": one, "pair.1": two, "c.d": one}
    compare(command, saved(command, nested | rest), wanted)
    compare(command, saved(command, one), {"model": one})


def wrapped_modules_and_hidden_weights(command: Command) -> None:
    plain = torch.nn.Sequential(torch.nn.Linear(8, 8), torch.nn.LayerNorm(8))
    for model in torch.compile(plain, backend="eager"), torch.fx.symbolic_trace(plain), network():
        assert not compare(command, saved(command, model), model.state_dict())["warnings"]
    packed = torch.ao.quantization.quantize_dynamic(plain)
    command.refuses(saved(command, packed), ".safetensors", "f16", "quantised")
    plain.hidden = [torch.nn.Linear(2, 2)]
    value = {"model": plain, "upscaler": {"w": torch.ones(2)}}
    [warning] = compare(command, saved(command, value), plain.state_dict())["warnings"]
    assert '"hidden"' in warning and '"upscaler"' in warning, warning


def what_safetensors_cannot_hold(command: Command) -> None:
    weight = torch.randn(4, 4)
    odd = {"sparse": weight.to_sparse(), "array": np.ones(3), "wide": weight.to(torch.cdouble)}
    for path in in_every_layout(command, {"w": weight} | odd):
        [warning] = compare(command, path, {"w": weight})["warnings"]
        assert all(name in warning for name in odd), warning
    codes = torch.quantize_per_tensor(weight, 0.1, 0, torch.qint8)
    command.refuses(saved(command, {"w": weight, "q": codes}), ".safetensors", "f16", "quantised")


def tied_weights_load_in_transformers(command: Command) -> None:
    sizes = {"hidden_size": 32, "intermediate_size": 64, "vocab_size": 99}
    config = transformers.LlamaConfig(
        num_hidden_layers=2, num_attention_heads=4, tie_word_embeddings=True, **sizes
    )
    transformers.logging.disable_progress_bar()
    model = transformers.LlamaForCausalLM(config)
    weights, index = model.state_dict(), "pytorch_model.bin.index.json"
    shards = [f"pytorch_model-0000{number}-of-00002.bin" for number in (1, 2)]
    for places in [["pytorch_model.bin"], shards]:
        folder = Path(tempfile.mkdtemp(dir=command.scratch))
        model.save_pretrained(folder)
        (folder / "model.safetensors").unlink()
        where = {name: places[-1 if "mlp" in name else 0] for name in weights}
        for file in places:
            torch.save(
                {name: weights[name] for name in where if where[name] == file}, folder / file
            )
        if places == shards:
            text = json.dumps({"metadata": {"total_size": 0}, "weight_map": where})
            (folder / index).write_text(text)
        output, report = command.convert(folder, "", "bf16", "--container", "safetensors")
        assert not report["warnings"] and not list(output.glob("pytorch_model*")), report
        new = transformers.AutoModelForCausalLM.from_pretrained(output, dtype="auto")
        assert new.lm_head.weight is new.model.embed_tokens.weight
        for name, tensor in new.state_dict().items():
            assert content(tensor) == content(weights[name].to(torch.bfloat16)), name


def given_file(command: Command, path: Path) -> None:
    value = load(path)
    for key in ["state_dict", "model", "model_state"]:
        value = value.get(key, value) if isinstance(value, dict) else value
    compare(command, path, value if isinstance(value, dict) else value.state_dict())


CHECKS = [every_type, views, random_views, other_archives, modules_and_training_state]
CHECKS += [wrapped_modules_and_hidden_weights, what_safetensors_cannot_hold]
CHECKS += [tied_weights_load_in_transformers]
