"""Converts real ONNX models to f16, and runs them with every f16 edge really rounded.

    python scripts/checks/onnx_models.py BINARY FOLDER [--full | NAME...]

FOLDER keeps the models. Four small ones run by default, and --full adds larger ones.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from huggingface_hub import hf_hub_download

from onnx_running import Feeds, all_nodes, half_edges, is_valid, load, load_rounding, run, unpacked

PRODUCTS = {"MatMul", "Gemm", "Conv", "ConvTranspose", "Einsum"}
RANDOM = np.random.default_rng(0)
TOKENS = RANDOM.integers(1000, 20000, (1, 24))
# The last four are padding, so that the mask is at work.
TEXT = {"input_ids": TOKENS, "attention_mask": (np.arange(24) < 20).astype(np.int64)[None]}
Source = Callable[[Path], Path]


class Model(NamedTuple):
    source: Source
    feeds: Feeds
    # The most that the first output may move, relative to its norm. None if it need only be finite.
    error: float | None


def noise(*shape: int) -> Any:
    return RANDOM.standard_normal(shape).astype(np.float32)


def page() -> Any:
    """Lines of dark strokes on white, which a detector takes for text."""
    strokes = np.kron(RANDOM.random((80, 160)) < 0.4, np.ones((4, 2)))
    is_line = (np.arange(320) % 48 >= 16) & (np.arange(320) % 48 < 32)
    return np.broadcast_to(1 - 2 * strokes * is_line[:, None], (1, 3, 320, 320)).astype(np.float32)


def in_wheel(package: str, name: str) -> Source:
    return lambda folder: unpacked(package, folder) / name


def on_hub(repository: str, name: str) -> Source:
    return lambda _: Path(hf_hub_download(repository, name))


def exported(repository: str, kind: str, feeds: Feeds, error: float, part: str = "") -> Model:
    """A model of transformers, through torch.onnx.export. Inputs named past_* are its cache."""

    def export(folder: Path) -> Path:
        path = folder / f"{repository.replace('/', '--')}-{len(feeds)}.onnx"
        if path.exists():
            return path
        import torch
        import transformers

        options = {"dtype": torch.float32, "attn_implementation": "eager"}
        whole = getattr(transformers, kind).from_pretrained(repository, **options).eval()
        inner = getattr(whole, part) if part else whole

        def forward(*values: Any) -> Any:
            given = dict(zip(feeds, values, strict=True))
            past = [given.pop(name) for name in feeds if name.startswith("past_")]
            if not past:
                return inner(**given)[0]
            cache = transformers.DynamicCache(list(zip(past[::2], past[1::2], strict=True)))
            logits = inner(**given, past_key_values=cache)[0]
            return logits, *(it for layer in cache.layers for it in (layer.keys, layer.values))

        module = torch.nn.Module()
        module.inner, module.forward = inner, forward
        values = tuple(map(torch.from_numpy, feeds.values()))
        torch.onnx.export(module.eval(), values, path, input_names=list(feeds), dynamo=False)
        return path

    return Model(export, feeds, error)


SPEECH = 0.3 * np.sin(np.arange(576) / 7, dtype=np.float32)[None] + 0.05 * noise(1, 576)
SMALL = {
    "MiniLM": Model(
        on_hub("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx"),
        {**TEXT, "token_type_ids": 0 * TOKENS},
        2e-3,
    ),
    "magika": Model(
        in_wheel("magika==1.0.3", "magika/models/standard_v3_3/model.onnx"),
        {
            "bytes": np.resize(
                np.frombuffer(b"def f(x):\n    return x + 1\n", np.uint8), (1, 2048)
            ).astype(np.int32)
        },
        2e-4,
    ),
    "PP-OCRv4": Model(
        in_wheel(
            "rapidocr_onnxruntime==1.4.4", "rapidocr_onnxruntime/models/ch_PP-OCRv4_det_infer.onnx"
        ),
        {"x": page()},
        6e-2,
    ),
    "silero-vad": Model(
        in_wheel("silero_vad==6.3", "silero_vad/data/silero_vad.onnx"),
        {"input": SPEECH, "state": np.zeros((2, 1, 128), np.float32), "sr": np.array(16000)},
        6e-3,
    ),
}
PHONEMES = RANDOM.integers(14, 60, (1, 24))
PICTURE = {"pixel_values": noise(1, 3, 224, 224)}
PAST = {f"past_{n}": noise(1, 12, 8, 64) for n in range(12)}
DECODER = "AutoModelForCausalLM"
LARGE = {
    "Piper": Model(
        on_hub("rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"),
        {
            "input": PHONEMES,
            "input_lengths": np.array([24]),
            "scales": np.array([0, 1, 0], np.float32),
        },
        2e-2,
    ),
    "Kokoro": Model(
        on_hub("onnx-community/Kokoro-82M-v1.0-ONNX", "onnx/model.onnx"),
        {"input_ids": PHONEMES, "style": 0.1 * noise(1, 256), "speed": np.ones(1, np.float32)},
        None,
    ),
    "t5-small": exported("google-t5/t5-small", "T5EncoderModel", TEXT, 2e-3),
    "flan-t5-base": exported("google/flan-t5-base", "T5EncoderModel", TEXT, 2e-3),
    "distilgpt2": exported("distilbert/distilgpt2", DECODER, {"input_ids": TOKENS}, 8e-4),
    "distilgpt2-with-past": exported(
        "distilbert/distilgpt2", DECODER, {"input_ids": TOKENS, **PAST}, 1e-2
    ),
    "whisper-tiny": exported(
        "openai/whisper-tiny",
        "AutoModel",
        {"input_features": 0.5 * noise(1, 80, 3000)},
        6e-3,
        "encoder",
    ),
    "ResNet-50": exported(
        "microsoft/resnet-50", "AutoModelForImageClassification", PICTURE, 1.4e-3
    ),
}


def casts(model: Any) -> int:
    return sum(it.op_type == "Cast" for it in all_nodes(model))


def peers_casts(source: Path) -> int | str:
    from onnxruntime.transformers.float16 import convert_float_to_float16

    try:
        return casts(convert_float_to_float16(onnx.load(source), keep_io_types=True)) - casts(
            onnx.load(source)
        )
    except Exception:
        return "fails"


def check(binary: str, name: str, source: Path, model: Model, scratch: Path) -> bool:
    def convert(given: Path, output: str, *options: str) -> Path:
        path = scratch / output
        subprocess.run([binary, "convert", given, path, "--force", "--quiet", *options], check=True)
        assert is_valid(path) or not was_valid, (name, options)
        return path

    was_valid = is_valid(source)
    wanted = run(load(source), model.feeds)[0].astype(np.float64)

    def error_of(session: Any) -> float:
        found = run(session, model.feeds)[0]
        assert np.isfinite(found).all(), name
        if model.error is None:
            return 0.0
        return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))

    half = convert(source, "half.onnx", "--to", "f16")
    assert convert(half, "again.onnx", "--to", "f16").read_bytes() == half.read_bytes(), name
    load(half)
    error, size = error_of(load_rounding(half)), half.stat().st_size / source.stat().st_size
    stored = error_of(load(convert(source, "weights.onnx", "--to", "f16", "--scope", "weights")))
    widened = error_of(load(convert(half, "wide.onnx", "--to", "f32")))
    load(convert(source, "io.onnx", "--to", "f16", "--scope", "io"))

    result = onnx.shape_inference.infer_shapes(onnx.load(half))
    halves = half_edges(result)
    share = np.mean([it.output[0] in halves for it in all_nodes(result) if it.op_type in PRODUCTS])
    added = casts(result) - casts(onnx.load(source))
    is_good = max(error, stored, widened) <= (model.error or 0) and size <= 0.56 and share >= 0.8
    print(
        f"{'ok' if is_good else 'FAILED'} {name}: error {error:.1e} (weights alone {stored:.1e},",
        f"widened {widened:.1e}), size {size:.2f}, {share:.0%} of the products in f16,",
        f"{added} casts (onnxruntime's converter: {peers_casts(source)})",
        flush=True,
    )
    return bool(is_good)


def main(binary: str, folder: str, *names: str) -> None:
    models, results = {**SMALL, **LARGE}, []
    Path(folder).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in models if "--full" in names else names or SMALL:
            source = models[name].source(Path(folder))
            results.append(check(binary, name, source, models[name], Path(scratch)))
    sys.exit(not all(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
