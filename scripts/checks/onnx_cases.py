"""Converts ONNX's own cases of each operator with --scope io, and back.

    python scripts/checks/onnx_cases.py BINARY FOLDER     # FOLDER keeps the download

All that are valid stay so and load, a second conversion changes nothing, and 98% stay within 1% of
their largest output.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from onnx_running import Feeds, is_valid, load, load_rounding, run, unpacked

# The last release whose wheel has the cases.
CASES = "onnx==1.21.0", "onnx/backend/test/data/node"


def feeds_of(case: Path) -> Feeds | None:
    """None unless all its inputs are tensors, and one is f32."""
    inputs = onnx.load(case / "model.onnx").graph.input
    if not all(it.type.HasField("tensor_type") for it in inputs):
        return None
    stored = (onnx.load_tensor(case / f"test_data_set_0/input_{n}.pb") for n in range(len(inputs)))
    feeds = {
        it.name: onnx.numpy_helper.to_array(own) for it, own in zip(inputs, stored, strict=True)
    }
    return feeds if any(it.dtype == np.float32 for it in feeds.values()) else None


def is_close(found: Any, wanted: Any) -> bool:
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(is_close, found, wanted))
    if not isinstance(wanted, np.ndarray) or wanted.dtype.kind != "f":
        return bool(np.array_equal(found, wanted))
    largest = float(np.abs(wanted[np.isfinite(wanted)]).max(initial=0))
    return found.shape == wanted.shape and bool(
        np.allclose(found.astype(np.float64), wanted, rtol=0, atol=largest / 100, equal_nan=True)
    )


def main(binary: str, downloads: str) -> None:
    cases = sorted((unpacked(CASES[0], Path(downloads)) / CASES[1]).iterdir())
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        (root / "given").mkdir()
        for case in cases:
            shutil.copy(case / "model.onnx", root / "given" / f"{case.name}.onnx")
        for source, output, to in [
            ("given", "half", "f16"),
            ("half", "again", "f16"),
            ("half", "wide", "f32"),
        ]:
            options = ["--to", to, "--scope", "io", "--container", "onnx", "--json"]
            line = [binary, "convert", str(root / source), str(root / output), *options]
            errors = json.loads(subprocess.run(line, capture_output=True, check=False).stdout)[
                "errors"
            ]
            # The bits of a half mean something else in a float.
            assert all(to == "f32" and "BitCast" in it["message"] for it in errors), errors

        ran, far, valid = 0, [], 0
        for case in cases:
            given, half, again, wide = (
                root / it / f"{case.name}.onnx" for it in ("given", "half", "again", "wide")
            )
            assert half.read_bytes() == again.read_bytes(), case.name
            if is_valid(given):
                assert is_valid(half) and (not wide.exists() or is_valid(wide)), case.name
                valid += 1
            try:
                feeds = feeds_of(case)
                wanted = feeds and run(load(given), feeds)
            except Exception:  # The runtime lacks the operator, or a type.
                continue
            if feeds:
                load(half)
                ran += 1
                far += [case.name] * (not is_close(run(load_rounding(half), feeds), wanted))
    print(f"{valid} valid cases stay so; of {ran} that run, {len(far)} move by over 1%:", *far)
    assert ran > 1000 and len(far) <= 0.02 * ran


if __name__ == "__main__":
    main(*sys.argv[1:])
