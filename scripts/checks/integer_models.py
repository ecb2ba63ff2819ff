"""Holds --dequantize to the packers' own decoders.

Models are packed by bitsandbytes and by compressed-tensors, decoded by halfcast, and loaded in
transformers. Random blocks of each GGUF type are compared with gguf-py. With --full the model is
SmolLM2, and with --samples other programs' checkpoints are decoded too.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bitsandbytes.functional as bnb
import gguf
import numpy as np
import torch
import transformers as hf
from compressed_tensors.compressors import PackedQuantizationCompressor as Packer
from compressed_tensors.quantization import QuantizationArgs, QuantizationScheme
from compressed_tensors.quantization.utils import calculate_qparams
from safetensors.torch import load_file, save_file

from checking import FORMATS, SMOL, Command, assert_same, expected
from gguf_files import finish, read_gguf

TYPES = {torch.float32: "f32", torch.float16: "f16", torch.bfloat16: "bf16"}
# It gives a weight's stored tensors, by the ends of their names, and its own decoding of them.
Pack = Callable[[Any], tuple[dict[str, Any], Any]]
REFUSED_TYPES = ("IQ1", "IQ2", "IQ3", "Q1_0", "Q8_1", "Q8_K")


def by_bitsandbytes(kind: str, is_nested: bool) -> tuple[Pack, Any]:
    def pack(weight: Any) -> tuple[dict[str, Any], Any]:
        codes, state = bnb.quantize_4bit(weight, quant_type=kind, compress_statistics=is_nested)
        parts = {f"weight.{name}": it.clone() for name, it in state.as_dict(packed=True).items()}
        # As one row. On AVX-512 its decoder takes the wrong scales where a block spans two rows.
        state.shape = torch.Size([1, weight.numel()])
        return {"weight": codes, **parts}, bnb.dequantize_4bit(codes, state).view(weight.shape)

    return pack, {"quant_method": "bitsandbytes", "load_in_4bit": True}


def by_compressed_tensors(bits: int, is_symmetric: bool) -> tuple[Pack, Any]:
    own = {"num_bits": bits, "symmetric": is_symmetric, "strategy": "group", "group_size": 32}
    scheme = QuantizationScheme(targets=["Linear"], weights=QuantizationArgs(**own))

    def pack(weight: Any) -> tuple[dict[str, Any], Any]:
        groups = weight.unflatten(1, (-1, 32))
        scales, zeros = calculate_qparams(groups.amin(2), groups.amax(2), scheme.weights)
        given = {"weight": weight, "weight_scale": scales, "weight_zero_point": zeros}
        parts = {name: it.contiguous() for name, it in Packer.compress(given, scheme).items()}
        return parts, Packer.decompress(dict(parts), scheme)["weight"]

    return pack, {"quant_method": "compressed-tensors", "config_groups": {"a": {"weights": own}}}


PACKERS = {
    "nf4, nested": by_bitsandbytes("nf4", True),
    "int4": by_compressed_tensors(4, True),
    "fp4": by_bitsandbytes("fp4", False),
    "int3 with zero points": by_compressed_tensors(3, False),
    "int8 with zero points": by_compressed_tensors(8, False),
}


def write_packed(model: Any, pack: Pack, description: Any, folder: Path) -> dict[str, Any]:
    """Returns the weights as their packer decodes them."""
    stored: dict[str, Any] = {}
    wanted = {}
    for name, weight in model.named_parameters():
        parts, wanted[name] = {"weight": weight.data}, weight.data
        if name.endswith("proj.weight"):
            parts, wanted[name] = pack(weight.data)
        stored |= {name.removesuffix("weight") + end: it for end, it in parts.items()}
    folder.mkdir()
    save_file(stored, folder / "model.safetensors", {"format": "pt"})
    config = model.config.to_diff_dict() | {"quantization_config": description}
    (folder / "config.json").write_text(json.dumps(config))
    return wanted


def packed_models_load(command: Command, model: Any, names: list[str]) -> None:
    for name in names:
        wanted = write_packed(model, *PACKERS[name], command.scratch / name)
        output, report = command.convert(command.scratch / name, "", "bf16", "--dequantize")
        loaded, found = hf.AutoModelForCausalLM.from_pretrained(output, output_loading_info=True)
        assert not any(found.values()) and not report["warnings"], (name, found, report["warnings"])
        assert all(torch.equal(it, wanted[key]) for key, it in loaded.named_parameters()), name
        print("ok", name)


def gguf_types(command: Command) -> None:
    """Random bytes, so that scales are also subnormal, infinite and NaN."""
    random, decoded = np.random.default_rng(4), 0
    for kind, (values, size) in gguf.GGML_QUANT_SIZES.items():
        if values == 1:
            continue
        path, codes = (
            command.scratch / "q.gguf",
            random.integers(0, 256, (3, 400, 3 * size), np.uint8),
        )
        writer = gguf.GGUFWriter(path, "llama")
        writer.add_tensor("a.weight", codes, raw_dtype=kind)
        finish(writer)
        if kind.name.startswith(REFUSED_TYPES):
            command.refuses(path, ".gguf", "f16", kind.name.lower(), "--dequantize")
            continue
        with np.errstate(all="ignore"):
            wanted = gguf.dequantize(codes, kind).astype(np.float32)
        for to in ("f32", "f16", "bf16"):
            found = read_gguf(command.convert(path, ".gguf", to, "--dequantize")[0])[1]["a.weight"]
            assert_same(found[1].view(FORMATS[to]), expected(wanted, to), (kind, to))
        decoded += 1
    print(f"ok {decoded} types of GGUF")


def sample(command: Command, folder: Path) -> None:
    if not (folder / "expected.safetensors").exists():
        command.refuses(folder, "", "f16", "gemv", "--dequantize")
        return
    wanted = load_file(folder / "expected.safetensors")
    for dtype in {it.dtype for it in wanted.values()}:
        output, _ = command.convert(folder, "", TYPES[dtype], "--dequantize")
        assert "quantization" not in (output / "config.json").read_text()
        assert not (output / "quantize_config.json").exists()
        found = load_file(output / "model.safetensors")
        assert all(name.endswith((".weight", ".bias")) for name in found), list(found)
        for name, values in ((name, it) for name, it in wanted.items() if it.dtype == dtype):
            # MLX rounds twice, which is off by up to a last place of the largest product.
            slack = float(values.abs().max()) / 64 if "mlx" in folder.name else 0
            assert torch.allclose(found[name], values, rtol=0, atol=slack), (folder.name, name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--samples", type=Path)
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    hf.logging.disable_progress_bar()
    torch.manual_seed(0)
    sizes = {"hidden_size": 128, "intermediate_size": 352, "num_attention_heads": 4}
    config = hf.LlamaConfig(**sizes, num_hidden_layers=2, vocab_size=160, dtype="bfloat16")
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(arguments.binary.resolve(), Path(scratch), set())
        gguf_types(command)
        for config_file in sorted(
            arguments.samples.glob("*/config.json") if arguments.samples else []
        ):
            sample(command, config_file.parent)
            print("ok", config_file.parent.name)
        packed_models_load(command, hf.AutoModelForCausalLM.from_config(config), list(PACKERS))
        if arguments.full:
            command.scratch = Path(tempfile.mkdtemp(dir=scratch))
            packed_models_load(
                command, hf.AutoModelForCausalLM.from_pretrained(SMOL), list(PACKERS)[:2]
            )


if __name__ == "__main__":
    main()
