#!/usr/bin/env python3
# gfloat does not mark itself as typed.
# mypy: disable-error-code="import-untyped"
"""Checks the tests' reference conversions against NumPy, ml_dtypes and gfloat.

The Rust tests hold every backend to that reference, so this ties them all to outside oracles.
A difference fails the check unless it is exactly one of the two that `check_astype` states.

Needs cargo, and the Python packages numpy, ml_dtypes and gfloat.
"""

import itertools
import os
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ml_dtypes
import numpy as np
from gfloat import Domain, FormatInfo, RoundMode, decode_ndarray, round_ndarray
from gfloat import formats as gfloat_formats
from numpy.typing import NDArray

Codes = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Values = NDArray[np.float64]

ROOT = Path(__file__).resolve().parents[2]
ROUNDINGS = {
    "nearest-even": RoundMode.TiesToEven,
    "toward-zero": RoundMode.TowardZero,
    "up": RoundMode.TowardPositive,
    "down": RoundMode.TowardNegative,
}


@dataclass(frozen=True)
class Format:
    """A format as halfcast, NumPy and gfloat each name it. Codes are held as uint64."""

    name: str
    dtype: Any
    info: FormatInfo

    @property
    def unsigned(self) -> str:
        return f"u{self.info.k // 8}"

    @property
    def mantissa_bits(self) -> int:
        return int(self.info.precision) - 1

    def read(self, path: Path) -> Codes:
        return np.fromfile(path, f"<{self.unsigned}").astype(np.uint64)

    def cast(self, codes: Codes, target: "Format") -> Codes:
        """What `astype` makes of these codes."""
        values = codes.astype(self.unsigned).view(self.dtype)
        result: Codes = values.astype(target.dtype).view(target.unsigned).astype(np.uint64)
        return result

    def decode(self, codes: Codes) -> Values:
        """The values of these codes: by gfloat, unless the CPU has the format."""
        if self.info.k > 16:
            return np.asarray(codes.astype(self.unsigned).view(self.dtype), np.float64)
        table: Values = decode_ndarray(self.info, np.arange(1 << self.info.k))
        return table[codes]

    def quiet_nan(self, negative: Codes) -> Codes:
        """The IEEE NaN with no payload."""
        exponent_and_quiet = (1 << (self.info.k - 1)) - (1 << (self.mantissa_bits - 1))
        return negative << np.uint64(self.info.k - 1) | np.uint64(exponent_and_quiet)


def fnuz(name: str, precision: int, bias: int) -> FormatInfo:
    return FormatInfo(
        name,
        8,
        precision,
        bias=bias,
        is_signed=True,
        domain=Domain.Finite,
        has_nz=False,
        num_high_nans=0,
        has_subnormals=True,
        is_twos_complement=False,
    )


F64 = Format("f64", np.float64, gfloat_formats.format_info_binary64)
F32 = Format("f32", np.float32, gfloat_formats.format_info_binary32)
F16 = Format("f16", np.float16, gfloat_formats.format_info_binary16)
BF16 = Format("bf16", ml_dtypes.bfloat16, gfloat_formats.format_info_bfloat16)
NUMPY_FORMATS = [F64, F32, F16]
FORMATS = [
    *NUMPY_FORMATS,
    BF16,
    Format("f8e5m2", ml_dtypes.float8_e5m2, gfloat_formats.format_info_ocp_e5m2),
    Format("f8e4m3fn", ml_dtypes.float8_e4m3fn, gfloat_formats.format_info_ocp_e4m3),
    Format("f8e4m3fnuz", ml_dtypes.float8_e4m3fnuz, fnuz("e4m3fnuz", 4, 8)),
    Format("f8e5m2fnuz", ml_dtypes.float8_e5m2fnuz, fnuz("e5m2fnuz", 3, 16)),
]


@dataclass
class Pair:
    """The exported inputs of one pair of formats."""

    folder: Path
    source: Format
    target: Format

    def __post_init__(self) -> None:
        self.inputs = self.read(self.source, "input")
        self.values = self.source.decode(self.inputs)
        self.negative = self.inputs >> np.uint64(self.source.info.k - 1)

    def read(self, form: Format, suffix: str) -> Codes:
        codes = form.read(self.folder / f"{self.source.name}.{self.target.name}.{suffix}")
        if codes.size == 0:
            sys.exit(f"the export of {self.source.name} to {self.target.name} is empty")
        return codes

    def ours(self, rounding: str = "nearest-even", overflow: str = "standard") -> Codes:
        """The reference's results, with the NaN rule `preserve`."""
        return self.read(self.target, f"{rounding}.{overflow}")


@dataclass
class Verdict:
    """Counts the comparisons, the known differences and the others."""

    compared: Counter[str] = field(default_factory=Counter)
    known: Counter[str] = field(default_factory=Counter)
    unexplained: int = 0

    def judge(
        self, oracle: str, pair: Pair, rules: str, wrong: Mask, known: dict[str, Mask]
    ) -> None:
        self.compared[oracle] += wrong.size
        for reason, explained in known.items():
            self.known[f"{oracle} {reason}"] += int((wrong & explained).sum())
            wrong = wrong & ~explained
        if wrong.any():
            self.unexplained += int(wrong.sum())
            examples = ", ".join(f"{code:#X}" for code in pair.inputs[wrong][:4])
            print(
                f"{oracle} differs for {wrong.sum()} inputs from {pair.source.name} to "
                f"{pair.target.name} ({rules}), such as {examples}"
            )


def check_gfloat(pair: Pair, verdict: Verdict) -> None:
    """Every rounding, with and without saturation. gfloat rounds values, so NaNs are all alike."""
    for (rounding, mode), overflow in itertools.product(
        ROUNDINGS.items(), ["standard", "saturate"]
    ):
        ours = pair.target.decode(pair.ours(rounding, overflow))
        theirs = round_ndarray(pair.target.info, pair.values, mode, sat=overflow == "saturate")
        same = (ours.view(np.uint64) == theirs.view(np.uint64)) | np.isnan(ours) & np.isnan(theirs)
        verdict.judge("gfloat", pair, f"{rounding}, {overflow}", ~same, {})


def check_astype(pair: Pair, verdict: Verdict) -> None:
    """NumPy or ml_dtypes, bit for bit. Only the payload of a NaN may differ, and only so."""
    source, target = pair.source, pair.target
    theirs = source.cast(pair.inputs, target)
    numpy_only = source in NUMPY_FORMATS and target in NUMPY_FORMATS
    nan, plain = np.isnan(pair.values), target.quiet_nan(pair.negative)
    known = {}
    if source != target and (numpy_only or (source == BF16 and target == F64)):
        # The CPU does the work, and follows our rule `quiet`.
        mantissa = pair.inputs << np.uint64(64 - source.mantissa_bits)
        quieted = plain | mantissa >> np.uint64(64 - target.mantissa_bits)
        known["quiets a signalling NaN"] = nan & (theirs == quieted)
    elif source != target and target.info.domain == Domain.Extended:
        known["drops the payload of a NaN"] = nan & (theirs == plain)
    oracle = "NumPy" if numpy_only else "ml_dtypes"
    verdict.judge(oracle, pair, "astype", theirs != pair.ours(), known)


def export(folder: Path) -> None:
    test = ["--test", "conversion", "--", "--ignored", "export_the_reference"]
    command = ["cargo", "test", "--quiet", *test]
    environment = {**os.environ, "EXPORT_TO": str(folder)}
    if subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode != 0:
        sys.exit("cargo could not export the reference")


def check(folder: Path) -> Verdict:
    verdict = Verdict()
    with np.errstate(all="ignore"):
        for source, target in itertools.product(FORMATS, repeat=2):
            pair = Pair(folder, source, target)
            check_gfloat(pair, verdict)
            check_astype(pair, verdict)
    return verdict


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        export(Path(folder))
        verdict = check(Path(folder))
    for oracle, count in verdict.compared.items():
        print(f"{oracle}: {count:,} results compared")
    for reason, count in verdict.known.items():
        print(f"known: {reason} ({count:,})")
    print(f"{verdict.unexplained:,} other differences")
    return 1 if verdict.unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
