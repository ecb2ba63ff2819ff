# Some functions of ml_dtypes have no types.
# mypy: disable-error-code="no-untyped-call"
"""What the checks of files share: running the command, and NumPy's idea of the right answer."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ml_dtypes
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
SMOL = "HuggingFaceTB/SmolLM2-135M-Instruct"

FORMATS: dict[str, Any] = {
    "f64": np.float64,
    "f32": np.float32,
    "f16": np.float16,
    "bf16": ml_dtypes.bfloat16,
    "f8e5m2": ml_dtypes.float8_e5m2,
    "f8e4m3fn": ml_dtypes.float8_e4m3fn,
    "f8e4m3fnuz": ml_dtypes.float8_e4m3fnuz,
    "f8e5m2fnuz": ml_dtypes.float8_e5m2fnuz,
}


def expected(values: Array, to: str) -> Array:
    """The values in another format, where finite ones saturate as the command's default has it."""
    largest = float(ml_dtypes.finfo(FORMATS[to]).max)
    with np.errstate(invalid="ignore"):
        wide = values.astype(np.float64)
        clipped = np.where(np.isfinite(wide), np.clip(wide, -largest, largest), wide)
        return clipped.astype(FORMATS[to])


def assert_same(found: Array, wanted: Array, what: object) -> None:
    """Equal in type, shape and bits, but for which NaN a NaN is."""
    assert (found.dtype, found.shape) == (wanted.dtype, wanted.shape), (what, found, wanted)
    if found.tobytes() != wanted.tobytes():
        with np.errstate(invalid="ignore"):
            nans = np.isnan(wanted)
            assert np.array_equal(np.isnan(found), nans), what
        assert found[~nans].tobytes() == wanted[~nans].tobytes(), (what, found, wanted)


@dataclass
class Command:
    """The binary, a folder to write in, and the inputs that it has been given."""

    binary: Path
    scratch: Path
    seen: set[Path]

    def _run(self, source: Path, name: str, to: str, *more: str) -> tuple[Path, int, Any, str]:
        self.seen.add(source)
        output = Path(tempfile.mkdtemp(dir=self.scratch)) / name
        arguments = ["convert", str(source), str(output), "--to", to, "--json", *more]
        done = subprocess.run(
            [self.binary, *arguments], capture_output=True, text=True, check=False
        )
        return output, done.returncode, json.loads(done.stdout or "null"), done.stderr

    def convert(self, source: Path, extension: str, to: str, *more: str) -> tuple[Path, Any]:
        """The output and the report of a conversion that must succeed."""
        output, status, report, errors = self._run(source, "out" + extension, to, *more)
        assert status == 0, errors
        return output, report

    def refuses(self, source: Path, extension: str, to: str, cause: str, *more: str) -> None:
        output, status, _, errors = self._run(source, "out" + extension, to, *more)
        assert status == 1 and source.name in errors and cause in errors, (source, status, errors)
        assert not any(output.parent.iterdir()), source


def main(checks: Iterable[Callable[[Command, Path], None]], kinds: Iterable[str]) -> None:
    """Runs the checks, and fails if they passed over a sample in one of the folders `kinds`."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("binary", type=Path, help="the halfcast command")
    parser.add_argument("samples", type=Path, help="the folder of sample files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(arguments.binary.resolve(), Path(scratch), set())
        for check in checks:
            check(command, arguments.samples)
            print("ok", check.__name__)
    samples = {path for kind in kinds for path in (arguments.samples / kind).iterdir()}
    assert samples <= command.seen, f"not checked: {samples - command.seen}"
    print(f"all {len(samples)} samples are converted rightly or get their message")
