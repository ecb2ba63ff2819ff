#!/usr/bin/env python3
"""Prints, in Markdown, the speed of the scaled formats beside the libraries that people use.

One thread, a 256 × 512 bf16 matrix, new outputs for each call. Every result is decoded and compared
with the input first. Needs torchao, compressed-tensors, transformers and gguf.
"""

import argparse
import statistics
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import gguf
import torch
from compressed_tensors.compressors.nvfp4.helpers import pack_fp4_to_uint8, unpack_fp4_from_uint8
from compressed_tensors.quantization import preset_name_to_scheme
from compressed_tensors.quantization.lifecycle.forward import dequantize, quantize
from compressed_tensors.quantization.utils import calculate_qparams, generate_gparam
from torchao.prototype.mx_formats.mx_tensor import to_dtype, to_mx
from torchao.prototype.mx_formats.nvfp4_tensor import NVFP4Tensor, per_tensor_amax_to_scale
from torchao.quantization import Float8Tensor, PerBlock, PerRow
from transformers.integrations.finegrained_fp8 import Fp8Dequantize, Fp8Quantize
from transformers.integrations.mxfp4 import convert_moe_packed_tensors

import halfcast
from turns import Call, print_table, ratio, take_turns

ROWS, COLUMNS = 256, 512
BF16, FP4 = torch.bfloat16, torch.float4_e2m1fn_x2
# What encodes weights, and what decodes its result.
Codec = tuple[Callable[[Any], Any], Callable[[Any], Any]]
# For each scheme, the targets for standard scales, for best ones, and for decoding.
TARGETS = {
    "fp8-row": (6, 6, 20),
    "fp8-block": (5, 5, 20),
    "mxfp4": (40, 15, 60),
    "nvfp4": (20, 4, 40),
}


def compressed_tensors(preset: str, block: tuple[int, int]) -> Codec:
    arguments = preset_name_to_scheme(preset, ["Linear"]).weights
    packed = arguments.num_bits == 4

    def encode(weights: Any) -> Any:
        blocks = weights.reshape(ROWS // block[0], block[0], -1, block[1])
        low, high = blocks.amin((1, 3)), blocks.amax((1, 3))
        whole = generate_gparam(low.min(), high.max()) if block[1] == 16 else None
        scales, zeros = calculate_qparams(low, high, arguments, whole)
        codes = quantize(
            weights, scales, zeros, arguments, None if packed else torch.float8_e4m3fn, whole
        )
        return pack_fp4_to_uint8(codes) if packed else codes, scales, whole

    def decode(parts: Any) -> Any:
        codes = unpack_fp4_from_uint8(parts[0], ROWS, COLUMNS) if packed else parts[0]
        return dequantize(codes, parts[1], None, arguments, BF16, parts[2])

    return encode, decode


def peers(scheme: str) -> dict[str, Codec]:
    config = SimpleNamespace(
        quantization_config=SimpleNamespace(weight_block_size=(128, 128), scale_fmt="float")
    )
    mx = gguf.GGMLQuantizationType.MXFP4

    def to_mxfp4(weights: Any) -> Any:
        return to_mx(weights, FP4, 32)

    def as_experts(parts: Any) -> Any:
        blocks, scales = parts[1].view(torch.uint8), parts[0].view(torch.uint8)
        return convert_moe_packed_tensors(blocks.reshape(1, ROWS, -1, 16), scales[None])[0].T

    every: dict[str, dict[str, Codec]] = {
        "fp8-row": {
            "torchao": (
                partial(Float8Tensor.from_hp, granularity=PerRow()),
                Float8Tensor.dequantize,
            ),
            "compressed-tensors": compressed_tensors("FP8_DYNAMIC", (1, COLUMNS)),
        },
        "fp8-block": {
            "torchao": (
                partial(Float8Tensor.from_hp, granularity=PerBlock([128, 128])),
                Float8Tensor.dequantize,
            ),
            "compressed-tensors": compressed_tensors("FP8_BLOCK", (128, 128)),
            "transformers": (
                partial(Fp8Quantize(config)._quantize_one, "a.weight"),
                lambda parts: Fp8Dequantize(config)._dequantize_one(*parts.values(), BF16),
            ),
        },
        "mxfp4": {
            "torchao": (to_mxfp4, lambda parts: to_dtype(parts[1], parts[0], FP4, 32, BF16)),
            "compressed-tensors": compressed_tensors("MXFP4A16", (1, 32)),
            "transformers": (to_mxfp4, as_experts),
            "gguf-py": (
                lambda weights: gguf.quantize(weights.float().numpy(), mx),
                lambda data: torch.from_numpy(gguf.dequantize(data, mx)).to(BF16),
            ),
        },
        "nvfp4": {
            "torchao": (
                lambda weights: NVFP4Tensor.to_nvfp4(
                    weights, 16, per_tensor_amax_to_scale(weights.abs().max())
                ),
                NVFP4Tensor.dequantize,
            ),
            "compressed-tensors": compressed_tensors("NVFP4A16", (1, 16)),
        },
    }
    return every[scheme]


def checked(codec: Codec, weights: Any) -> tuple[Call, Call]:
    encoded = codec[0](weights)
    error = (codec[1](encoded).float() - weights).norm() / weights.float().norm()
    assert error < 0.13, error
    return partial(codec[0], weights), partial(codec[1], encoded)


def line(work: str, ours: Call, rivals: dict[str, Call], target: int | None, turns: int) -> str:
    seconds = take_turns({"halfcast": ours, **rivals}, turns)
    speeds = {name: ROWS * COLUMNS / statistics.median(it) / 1e9 for name, it in seconds.items()}
    best, lead = max(rivals, key=speeds.__getitem__), ratio(*seconds.values())
    verdict = f"{target}×, {'met' if lead >= target else 'missed'}" if target else ""
    rates = f"{speeds['halfcast']:.2f} | {speeds[best]:.2f}, {best}"
    return f"| {work} | {rates} | {lead:.1f}× | {verdict} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=15, help="samples of each call")
    parser.add_argument("--backend", help="force this backend")
    parser.add_argument("--compile", action="store_true", help="torchao alone, under torch.compile")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    weights = (0.1 * torch.randn(ROWS, COLUMNS, generator=torch.manual_seed(1))).to(BF16)
    means = {"backend": arguments.backend, "parallel": False}

    lines = []
    for scheme, leads in TARGETS.items():
        # The targets are over the peers as they come.
        codecs, targets = peers(scheme), [None if arguments.compile else it for it in leads]
        if arguments.compile:
            torch.compiler.reset()
            codecs = {
                "torchao": (
                    torch.compile(codecs["torchao"][0]),
                    torch.compile(codecs["torchao"][1]),
                )
            }
        rivals = {name: checked(codec, weights) for name, codec in codecs.items()}
        decode = partial(halfcast.dequantize, to="bf16", **means)
        for scales, target in zip(["standard", "best"], targets, strict=False):
            ours = checked(
                (partial(halfcast.quantize, scheme=scheme, scales=scales, **means), decode), weights
            )
            encoders = {name: calls[0] for name, calls in rivals.items()}
            lines.append(
                line(f"to `{scheme}`, {scales}", ours[0], encoders, target, arguments.turns)
            )
        decoders = {name: calls[1] for name, calls in rivals.items()}
        lines.append(line(f"from `{scheme}`", ours[1], decoders, targets[2], arguments.turns))
    backend = arguments.backend or halfcast.info()["backend"]
    caption = f"Billions of values a second, on the backend {backend}; torch {torch.__version__}."
    print_table(caption, ["Work", "halfcast", "Fastest peer", "Ratio", "Target"], lines)


if __name__ == "__main__":
    main()
