"""Checks that what an older release wrote decodes today to the values that it decoded to then.

    python scripts/checks/old_outputs.py OLD_BINARY BINARY

The old command writes a model in every scheme, layout and rule for scales that it has, and a sky in
every target and container. Both commands then widen each to f32.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from safetensors import deserialize
from safetensors.numpy import save_file

SCHEMES = ["fp8-tensor", "fp8-row", "fp8-block", "mxfp8", "mxfp4", "nvfp4"]
LAYOUTS = ["compressed-tensors", "deepseek", "gpt-oss", "comfyui"]
TEXELS = ["f16", "r11g11b10f", "rgb9e5", "unorm8", "unorm16", "srgb8", "bc6h"]
ATTENTION = {f"self_attn.{it}_proj.weight": (256, 256) for it in "qkvo"}
# By the model's type, the tensors of its one block.
MODELS: dict[str, dict[str, tuple[int, ...]]] = {
    "llama": ATTENTION | {"mlp.up_proj.weight": (320, 256), "mlp.down_proj.weight": (256, 320)},
    "mixtral": ATTENTION
    | {f"block_sparse_moe.experts.{n}.w{w}.weight": (128, 256) for n in (0, 1) for w in (1, 2, 3)},
    "gpt_oss": ATTENTION
    | {"mlp.experts.gate_up_proj": (2, 256, 128), "mlp.experts.down_proj": (2, 64, 256)},
}


def run(binary: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    line = [binary, "convert", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def jobs(root: Path) -> Iterator[tuple[Path, str, str, list[str]]]:
    """An input, the extensions of its output and of that widened, and the options."""
    random = np.random.default_rng(0)
    for kind, shapes in MODELS.items():
        (root / kind).mkdir()
        tensors = {
            f"model.layers.0.{name}": random.normal(0, 0.05, shape).astype(np.float32)
            for name, shape in shapes.items()
        }
        save_file(tensors, root / kind / "model.safetensors")
        (root / kind / "config.json").write_text(json.dumps({"model_type": kind}))
        for scheme, layout, rule in product(SCHEMES, LAYOUTS, ["best", "standard"]):
            options = ["--to", scheme, "--layout", layout, "--scales", rule]
            yield root / kind, "", "", options
            yield root / kind / "model.safetensors", ".safetensors", ".safetensors", options
    sky = root / "sky.pfm"
    sky.write_bytes(b"PF\n64 32\n-1\n" + random.lognormal(size=64 * 32 * 3).astype("<f4").tobytes())
    for target, extension, more in product(
        TEXELS, [".exr", ".ktx2", ".dds", ".png"], [[], ["--mips"], ["--cube", "--mips"]]
    ):
        yield sky, extension, ".dds", ["--to", target, *more]


def values(path: Path) -> object:
    if path.suffix == ".dds":
        return path.read_bytes()
    files = sorted(path.glob("*.safetensors")) if path.is_dir() else [path]
    return {name: tensor for file in files for name, tensor in deserialize(file.read_bytes())}


def main(old: str, new: str) -> None:
    written: list[list[str]] = []
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for number, (source, extension, wide, options) in enumerate(jobs(root)):
            output = root / f"{number}{extension}"
            # Most layouts take only some schemes, and most containers only some targets.
            if run(old, source, output, *options).returncode != 0:
                continue
            then, now = root / f"{number}-then{wide}", root / f"{number}-now{wide}"
            for binary, widened in (old, then), (new, now):
                done = run(binary, output, widened, "--to", "f32")
                assert done.returncode == 0, (source, options, done.stderr)
            assert values(then) == values(now), (source, extension, options)
            written.append(options)
    missing = {*SCHEMES, *LAYOUTS, *TEXELS}.difference(*written)
    assert not missing, f"the old command wrote nothing with {missing}"
    print(f"ok: {len(written)} outputs of the old command decode to the same values")


if __name__ == "__main__":
    main(*sys.argv[1:])
