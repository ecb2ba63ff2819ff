#!/usr/bin/env python3
"""Holds the layout comfyui to comfy-kitchen, the library with which ComfyUI decodes its layers.

python scripts/checks/comfyui_files.py HALFCAST
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import comfy_kitchen
import torch
from safetensors.torch import load_file, save_file

# One tile of scales, less than one, and several with ragged edges.
SHAPES = [(128, 128), (32, 32), (416, 4256)]


def decoded(stored: dict[str, Any], layer: str) -> Any:
    codes, scales = stored[f"{layer}.weight"], stored[f"{layer}.weight_scale"]
    match json.loads(stored[f"{layer}.comfy_quant"].numpy().tobytes())["format"]:
        case "nvfp4":
            whole = stored[f"{layer}.weight_scale_2"]
            return comfy_kitchen.dequantize_nvfp4(codes, whole, scales, torch.float32)
        case "mxfp8":
            powers = scales.view(torch.float8_e8m0fnu)
            return comfy_kitchen.dequantize_mxfp8(codes, powers, torch.float32)
        case _:
            return comfy_kitchen.dequantize_per_tensor_fp8(codes, scales, torch.float32)


def main() -> None:
    torch.manual_seed(1)
    layers = {f"blocks.{at}.ffn": torch.randn(shape) for at, shape in enumerate(SHAPES)}
    with tempfile.TemporaryDirectory() as work:
        plain, narrow, back = (Path(work, f"{it}.safetensors") for it in "abc")
        save_file({f"{name}.weight": it for name, it in layers.items()}, plain)
        for scheme, most_error in [("fp8-tensor", 0.03), ("mxfp8", 0.03), ("nvfp4", 0.1)]:
            for more in [(plain, narrow, scheme, "--layout", "comfyui"), (narrow, back, "f32")]:
                command = [sys.argv[1], "convert", "--force", *more[:2], "--to", *more[2:]]
                subprocess.run(list(map(str, command)), check=True, capture_output=True)
            for name, original in layers.items():
                theirs = decoded(load_file(narrow), name)
                assert torch.equal(theirs, load_file(back)[f"{name}.weight"]), (scheme, name)
                assert (theirs - original).norm() < most_error * original.norm(), (scheme, name)
            print("ok", scheme)


if __name__ == "__main__":
    main()
