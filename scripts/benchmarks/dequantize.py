"""Measures --dequantize on random weights in the shapes of SmolLM2-135M, and on a model of 16 GB.

    python scripts/benchmarks/dequantize.py HALFCAST [--large]

With llama-quantize on the path it also takes Q4_K_M, and checks that both give the same tensors.
With anamnesis there, it times that too.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gguf
import numpy as np
from safetensors.numpy import save_file

from files import Command, alone, race, run, write_sparse

RANDOM = np.random.default_rng(0)
WIDTH, INNER, LAYERS, WORDS = 576, 1536, 30, 49152
SHAPES = {"attn_q": (WIDTH, WIDTH), "attn_k": (192, WIDTH), "attn_v": (192, WIDTH)}
SHAPES |= {"attn_output": (WIDTH, WIDTH), "ffn_down": (WIDTH, INNER)}
SHAPES |= {"ffn_gate": (INNER, WIDTH), "ffn_up": (INNER, WIDTH)}


def words(*shape: int) -> Any:
    return RANDOM.integers(-(2**31), 2**31, shape, np.int32)


def floats(*shape: int) -> Any:
    return (RANDOM.standard_normal(shape, np.float32) / 50).astype(np.float16)


def parts(method: str, rows: int, columns: int) -> dict[str, Any]:
    """A layer of 4 bits, in groups of 64."""
    groups = columns // 64
    if method == "compressed-tensors":
        own = {"weight_packed": words(rows, columns // 8), "weight_scale": floats(rows, groups)}
        return own | {"weight_shape": np.array([rows, columns])}
    if method == "mlx":
        own = {"scales": floats(rows, groups), "biases": floats(rows, groups)}
        return own | {"weight": words(rows, columns // 8).view(np.uint32)}
    if method == "bitsandbytes":
        state = json.dumps({"blocksize": 64, "shape": [rows, columns]}).encode()
        return {
            "weight": words(rows * columns // 8).view(np.uint8)[:, None],
            "weight.absmax": floats(rows * groups).astype(np.float32),
            "weight.quant_map": np.linspace(-1, 1, 16, dtype=np.float32),
            "weight.quant_state.bitsandbytes__nf4": np.frombuffer(state, np.uint8),
        }
    codes = words(columns // 8, rows) if method == "gptq" else words(columns, rows // 8)
    return {"qweight": codes, "qzeros": words(groups, rows // 8), "scales": floats(groups, rows)}


def describe(folder: Path, method: str) -> None:
    folder.mkdir()
    description = {"quant_method": method, "bits": 4, "group_size": 64}
    (folder / "config.json").write_text(json.dumps({"quantization_config": description}))


def decoding(halfcast: str, source: Path, output: Path, to: str) -> tuple[Command, Path]:
    return [halfcast, "convert", source, output, "--to", to, "--dequantize"], output


def by_compressed_tensors(source: Path, output: Path) -> float:
    """The seconds in which that package reads, decodes and writes the model."""
    from compressed_tensors.compressors import PackedQuantizationCompressor as Packer
    from compressed_tensors.quantization import QuantizationArgs, QuantizationScheme
    from safetensors import torch as files

    weights = QuantizationArgs(num_bits=4, strategy="group", group_size=64)
    scheme = QuantizationScheme(targets=["Linear"], weights=weights)
    output.unlink(missing_ok=True)
    start = time.perf_counter()
    tensors = files.load_file(source)
    for name in [it for it in tensors if it.endswith(".weight_packed")]:
        layer = name.removesuffix("weight_packed")
        own = {f"weight_{end}" for end in ("packed", "scale", "shape")}
        decoded = Packer.decompress({end: tensors.pop(layer + end) for end in own}, scheme)
        tensors[layer + "weight"] = decoded["weight"]
    files.save_file({name: it.bfloat16().contiguous() for name, it in tensors.items()}, output)
    return time.perf_counter() - start


def safetensors(halfcast: str, work: Path, method: str) -> None:
    describe(work / method, method)
    tensors = {"embed_tokens.weight": floats(WORDS, WIDTH)}
    for layer in range(LAYERS):
        for name, shape in SHAPES.items():
            tensors |= {f"{layer}.{name}.{end}": it for end, it in parts(method, *shape).items()}
    save_file(tensors, work / method / "model.safetensors")
    run(*decoding(halfcast, work / method, work / "plain", "bf16"))
    copy: Command = ["cp", "-r", "--reflink=never", work / "plain", work / "copy"]
    ours = decoding(halfcast, work / method, work / "out", "bf16")
    most = 2 if method in ("gptq", "awq") else 1.3
    race(f"{method} to bf16, against cp of the output", ours, (copy, work / "copy"), most)
    source, theirs = work / method / "model.safetensors", work / "theirs.safetensors"
    if method == "compressed-tensors":
        seconds = min(by_compressed_tensors(source, theirs) for _ in range(3))
        print(f"the same by its own decoder, without its start: {seconds:.2f} s")
    elif method != "mlx" and shutil.which("anamnesis"):
        peer: Command = ["anamnesis", "remember", source, "--output", theirs]
        race("the same against anamnesis", ours, (peer, theirs))


def q4_k_m(halfcast: str, work: Path) -> None:
    plain, small, ours, theirs = (
        work / f"{it}.gguf" for it in ("plain", "small", "ours", "theirs")
    )
    writer = gguf.GGUFWriter(plain, "llama")
    counts = {"block_count": LAYERS, "context_length": 64, "embedding_length": WIDTH}
    counts |= {"head_count": 9, "head_count_kv": 3, "feed_forward_length": INNER}
    for key, count in counts.items():
        getattr(writer, f"add_{key}")(count)
    writer.add_layer_norm_rms_eps(1e-5)
    writer.add_tensor("token_embd.weight", floats(WORDS, WIDTH))
    for layer in range(LAYERS):
        for name, shape in SHAPES.items():
            writer.add_tensor(f"blk.{layer}.{name}.weight", floats(*shape))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    run(["llama-quantize", plain, small, "Q4_K_M"], small)
    peer: Command = ["llama-quantize", "--allow-requantize", small, theirs, "F16"]
    race(
        "Q4_K_M to f16, against llama-quantize",
        decoding(halfcast, small, ours, "f16"),
        (peer, theirs),
        1 / 5,
    )
    found, wanted = (
        {it.name: it.data for it in gguf.GGUFReader(it).tensors} for it in (ours, theirs)
    )
    assert all(found[name].tobytes() == it.tobytes() for name, it in wanted.items())


def large(halfcast: str, work: Path) -> None:
    describe(work / "large", "awq")
    own = {
        "qweight": ("I32", [14336, 512]),
        "qzeros": ("I32", [224, 512]),
        "scales": ("F16", [224, 4096]),
    }
    write_sparse(
        work / "large/model.safetensors",
        {f"{n}.{end}": it for n in range(137) for end, it in own.items()},
    )
    alone("AWQ to 16 GB of bf16", decoding(halfcast, work / "large", work / "out", "bf16"), mib=64)


def main(halfcast: str, *options: str) -> None:
    with tempfile.TemporaryDirectory() as work:
        if "--large" in options:
            return large(halfcast, Path(work))
        for method in ("compressed-tensors", "bitsandbytes", "mlx", "gptq", "awq"):
            safetensors(halfcast, Path(work), method)
        if shutil.which("llama-quantize"):
            q4_k_m(halfcast, Path(work))


if __name__ == "__main__":
    main(*sys.argv[1:])
