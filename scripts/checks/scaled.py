#!/usr/bin/env python3
# mypy: disable-error-code="import-untyped, no-untyped-call"
"""Checks the scaled formats against outside oracles.

The tests' reference is compared with gfloat and ml_dtypes. Then the installed package is compared
with torchao on the linear layers of SmolLM2, where `best` scales must also have less error.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import gfloat
import ml_dtypes
import numpy as np
from gfloat import formats

import halfcast
from checking import SMOL, Array

ROOT = Path(__file__).resolve().parents[2]
ROWS, COLUMNS = 130, 160
E4M3, E2M1, E8M0 = ml_dtypes.float8_e4m3fn, ml_dtypes.float4_e2m1fn, ml_dtypes.float8_e8m0fnu
BLOCKS = {
    "fp8-tensor": (ROWS, COLUMNS),
    "fp8-row": (1, COLUMNS),
    "fp8-block": (128, 128),
    "mxfp8": (1, 32),
    "mxfp4": (1, 32),
    "nvfp4": (1, 16),
}
# The most squared error of `best`, as a share of that of `standard`.
MOST_ERROR = {"nvfp4": 0.77, "mxfp8": 0.80, "mxfp4": 0.95}
F32 = np.float32


def peaks_of(values: Array, block: tuple[int, int]) -> Array:
    by_rows = np.maximum.reduceat(np.abs(values), range(0, ROWS, block[0]), axis=0)
    return np.maximum.reduceat(by_rows, range(0, COLUMNS, block[1]), axis=1)


def check_standard_scales(scheme: str, values: Array, scales: Array, tensor_scale: Any) -> None:
    peaks, least = peaks_of(values, BLOCKS[scheme]), np.finfo(F32).tiny
    if scheme.startswith("mx"):
        largest = 8 if scheme == "mxfp8" else 2
        blocks = values.reshape(-1, 32).astype(np.float64)
        wanted = np.array([gfloat.compute_scale_amax(largest, block) for block in blocks])
    elif scheme == "nvfp4":
        assert tensor_scale == max(peaks.max() / F32(2688), least)
        rounded = np.minimum(peaks / (6 * tensor_scale), 448).astype(E4M3)
        wanted = np.maximum(rounded.astype(F32), 2**-9)
    else:
        wanted = np.where(peaks == 0, 1, np.maximum(peaks / F32(448), least))
    assert np.array_equal(scales.ravel(), wanted.ravel()), scheme


def check_matrix(line: str) -> None:
    scheme, choice, *texts = line.split()
    src, codes, stored, tensor_scale, back = (
        np.frombuffer(bytes.fromhex(it), "u1") for it in texts
    )
    values, block = src.view("<f4").reshape(ROWS, COLUMNS), BLOCKS[scheme]
    scale_type = {"mx": E8M0, "nv": E4M3, "fp": np.dtype("<f4")}[scheme[:2]]
    scales = stored.view(scale_type).astype(F32).reshape(-(-ROWS // block[0]), -1)
    if choice == "standard":
        check_standard_scales(scheme, values, scales, tensor_scale.view("<f4")[0])
    factors = (scales * tensor_scale.view("<f4")).repeat(block[0], 0).repeat(block[1], 1)
    quotients = values / factors[:ROWS, :COLUMNS]

    packed = scheme.endswith("4")
    dtype, info = (
        (E2M1, formats.format_info_ocp_e2m1) if packed else (E4M3, formats.format_info_ocp_e4m3)
    )
    assert np.clip(quotients, -info.max, info.max).astype(dtype).tobytes() == codes.tobytes(), line[
        :20
    ]
    decoded = gfloat.decode_ndarray(info, codes.reshape(ROWS, COLUMNS).astype(np.int64))
    assert np.array_equal(
        gfloat.round_ndarray(info, quotients.astype(np.float64), sat=True), decoded
    ), line[:20]
    assert (decoded.astype(F32) * factors[:ROWS, :COLUMNS]).tobytes() == back.tobytes(), line[:20]


def check_the_reference() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrices"
        test = [
            "cargo",
            "test",
            "--quiet",
            "--test",
            "conversion",
            "--",
            "--ignored",
            "export_matrices",
        ]
        subprocess.run(test, cwd=ROOT, env={**os.environ, "EXPORT_TO": str(path)}, check=True)
        lines = path.read_text().splitlines()
    assert {line.split()[0] for line in lines} == set(BLOCKS)
    for line in lines:
        check_matrix(line)
    print(f"ok the reference equals gfloat and ml_dtypes on {len(lines)} matrices")


def check_real_weights() -> None:
    import torch
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file
    from torchao.prototype.mx_formats.mx_tensor import to_mx
    from torchao.quantization import Float8Tensor

    tensors = load_file(hf_hub_download(SMOL, "model.safetensors"))
    layers = [tensor for name, tensor in tensors.items() if name.endswith("proj.weight")]
    for weights in layers[::4]:
        # As f32, since torchao rounds a scale to the weights' own type.
        theirs, ours = (
            Float8Tensor.from_hp(weights.float()),
            halfcast.quantize(weights, "fp8-row", scales="standard"),
        )
        assert torch.equal(theirs.dequantize(), halfcast.dequantize(ours, "f32"))
        for scheme, dtype in ("mxfp4", torch.float4_e2m1fn_x2), ("mxfp8", torch.float8_e4m3fn):
            (scales, codes), ours = (
                to_mx(weights, dtype, 32),
                halfcast.quantize(weights, scheme, scales="standard"),
            )
            assert torch.equal(scales.view(torch.uint8), ours.scales), scheme
            assert torch.equal(codes.view(torch.uint8), ours.codes.view(torch.uint8)), scheme
    print(f"ok fp8-row, mxfp4 and mxfp8 equal torchao on {len(layers[::4])} layers")

    def error(scheme: str, scales: str) -> float:
        pairs = ((halfcast.quantize(it, scheme, scales=scales), it) for it in layers)
        return sum(float((halfcast.dequantize(q, "f32") - it).square().sum()) for q, it in pairs)

    for scheme, most in MOST_ERROR.items():
        share = error(scheme, "best") / error(scheme, "standard")
        assert share <= most, (scheme, share)
        print(
            f"ok {scheme}: best scales have {share:.3f} of the squared error ({len(layers)} layers)"
        )


if __name__ == "__main__":
    check_the_reference()
    check_real_weights()
