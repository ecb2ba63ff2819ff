#!/usr/bin/env python3
"""Prints, in Markdown, the installed package's speed beside PyTorch, NumKong and NumPy.

Every output is checked first. The rivals take turns in one process, and a ratio is the median of
the turns' ratios, so a change in the machine's pace meets them alike.
"""

import argparse
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import ml_dtypes
import numkong
import numpy as np
import torch
from numpy.typing import NDArray

import halfcast
from turns import Call, print_table, ratio, take_turns

SMALL, LARGE = 128 << 10, 128 << 20
DTYPES: dict[str, np.dtype[Any]] = {
    "f32": np.dtype(np.float32),
    "f16": np.dtype(np.float16),
    "bf16": np.dtype(ml_dtypes.bfloat16),
    "f8e4m3fn": np.dtype(ml_dtypes.float8_e4m3fn),
}
NUMKONG_NAMES = {"f32": "float32", "f16": "float16", "bf16": "bfloat16", "f8e4m3fn": "e4m3"}


class Row(NamedTuple):
    """A conversion, and how many times as fast as the better rival it is meant to be."""

    source: str
    to: str
    values: int
    # None where the memory sets the pace; `cargo bench --bench targets` gives the share of that.
    target: float | None


ROWS = [
    Row("f32", "f16", SMALL, 1.0),
    Row("f32", "bf16", SMALL, 1.05),
    Row("bf16", "f16", SMALL, 3),
    Row("f32", "f8e4m3fn", SMALL, 3.5),
    Row("bf16", "f8e4m3fn", SMALL, 3),
    Row("f8e4m3fn", "f32", SMALL, 1.5),
    Row("f32", "f16", LARGE, 1.25),
    Row("f16", "f32", LARGE, None),
]

# A view, the shape of the array that it is taken from, and the target against PyTorch.
VIEWS: list[tuple[str, tuple[int, int], Callable[[Any], Any], float]] = [
    ("`a[:, :3]` of 8 columns", (32768, 8), lambda a: a[:, :3], 3),
    ("`a.T`, into rows", (512, 512), lambda a: a.T, 3),
    ("`a[:, 0]` of 8 columns", (32768, 8), lambda a: a[:, 0], 1),
    ("`a[::2, ::2]`", (512, 512), lambda a: a[::2, ::2], 1),
    ("`a[:, :1024]` of 2,048 columns", (128, 2048), lambda a: a[:, :1024], 0.95),
]


def allocate(name: str, values: int) -> tuple[NDArray[Any], Any]:
    """One buffer, aligned as PyTorch aligns its own, as an array and as a tensor."""
    tensor = torch.empty(values, dtype=getattr(torch, DTYPES[name].name))
    return tensor.view(torch.uint8).numpy().view(DTYPES[name]), tensor


def measure(row: Row, values: int, turns: int, backend: str | None) -> tuple[str, str]:
    """The row's lines in the tables with `out=` and without."""
    (src, src_tensor), (out, out_tensor) = allocate(row.source, values), allocate(row.to, values)
    src[:] = np.random.default_rng(1).standard_normal(values, dtype=np.float32)
    expected = src.astype(DTYPES[row.to])

    def check(name: str, found: Any) -> None:
        if not np.array_equal(found.view(np.uint8), expected.view(np.uint8)):
            raise SystemExit(f"{name} differs from NumPy from {row.source} to {row.to}")

    filling: dict[str, Call] = {
        "halfcast": lambda: halfcast.convert(src, row.to, out=out, backend=backend),
        "PyTorch": lambda: out_tensor.copy_(src_tensor),
        "NumKong": lambda: numkong.astype(src, NUMKONG_NAMES[row.to], out=out),
    }
    for name, call in filling.items():
        out.view(np.uint8).fill(0xFF)
        call()
        check(name, out)
    check("halfcast", halfcast.convert(src, row.to))
    allocating: dict[str, Call] = {
        "halfcast": lambda: halfcast.convert(src, row.to, backend=backend),
        "NumPy": lambda: src.astype(DTYPES[row.to]),
    }

    def line(seconds: dict[str, list[float]]) -> str:
        size = f"{values >> 20} Mi" if values >= 1 << 20 else f"{values >> 10} Ki"
        speeds = [f"{values / statistics.median(times) / 1e9:.2f}" for times in seconds.values()]
        cells = [f"{row.source} → {row.to}", size, *speeds, f"{ratio(*seconds.values()):.2f}×"]
        return f"| {' | '.join(cells)} |"

    filled, allocated = take_turns(filling, turns), take_turns(allocating, turns)
    if row.target is None:
        return f"{line(filled)} |", line(allocated)
    verdict = "met" if ratio(*filled.values()) >= row.target else "missed"
    return f"{line(filled)} {row.target}×, {verdict} |", line(allocated)


def views(turns: int, backend: str | None, shrink: int) -> list[str]:
    """The lines for strided input, from f32 into contiguous f16, on one thread."""
    lines = []
    for label, (rows, columns), view, target in VIEWS:
        source = view(torch.randn(max(2, rows // shrink), columns))
        out = torch.empty(source.shape, dtype=torch.float16)
        src, dst = source.numpy(), out.numpy()
        ours = partial(halfcast.convert, src, "f16", out=dst, backend=backend, parallel=False)
        if not np.array_equal(ours(), src.astype(np.float16)):
            raise SystemExit(f"halfcast differs from NumPy on {label}")
        seconds = take_turns({"halfcast": ours, "PyTorch": partial(out.copy_, source)}, turns)
        speeds = [f"{out.numel() / statistics.median(it) / 1e9:.2f}" for it in seconds.values()]
        found = ratio(*seconds.values())
        verdict = f"{target}×, {'met' if found >= target else 'missed'}"
        lines.append(f"| {label} | {' | '.join(speeds)} | {found:.2f}× | {verdict} |")
    return lines


def overhead(turns: int) -> list[str]:
    """The lines for calls on one value."""
    (src, src_tensor), (out, out_tensor) = allocate("f32", 1), allocate("f16", 1)
    src[:] = 1
    calls: dict[str, Call] = {
        "`convert`, an array, with `out=`": lambda: halfcast.convert(src, "f16", out=out),
        "`convert`, an array": lambda: halfcast.convert(src, "f16"),
        "`convert_counting`, an array": lambda: halfcast.convert_counting(src, "f16"),
        "`convert`, a tensor, with `out=`": lambda: halfcast.convert(
            src_tensor, "f16", out=out_tensor
        ),
        "NumPy's `astype`": lambda: src.astype(np.float16),
        "PyTorch's `copy_`": lambda: out_tensor.copy_(src_tensor),
    }
    seconds = take_turns(calls, turns)
    copying = seconds["PyTorch's `copy_`"]
    return [
        f"| {name} | {statistics.median(times) * 1e6:.2f} | {ratio(copying, times):.2f}× |"
        for name, times in seconds.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=15, help="samples of each call")
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes, for a trial run")
    parser.add_argument("--backend", help="force this backend")
    arguments = parser.parse_args()

    threads, lines = torch.get_num_threads(), []
    for row in ROWS:
        torch.set_num_threads(1 if row.values == SMALL else threads)
        values = max(1024, row.values // arguments.shrink)
        lines.append(measure(row, values, arguments.turns, arguments.backend))

    backend = arguments.backend or halfcast.info()["backend"]
    peers = ", ".join(f"{peer.__name__} {peer.__version__}" for peer in (torch, numkong, np))
    print(f"halfcast {halfcast.__version__} on the backend {backend}; {peers}.")
    print_table(
        f"Billions of values a second with `out=`. PyTorch has one thread, or {threads} at 128 Mi.",
        ["Pair", "Values", "halfcast", "PyTorch", "NumKong", "To the better", "Target"],
        [filled for filled, _ in lines],
    )
    print_table(
        "Billions of values a second into a new array.",
        ["Pair", "Values", "halfcast", "NumPy's `astype`", "Ratio"],
        [allocated for _, allocated in lines],
    )
    torch.set_num_threads(1)
    print_table(
        "Billions of values a second from a view of f32 into f16, on one thread.",
        ["View", "halfcast", "PyTorch", "Ratio", "Target"],
        views(arguments.turns, arguments.backend, arguments.shrink),
    )
    print_table(
        "A call on one value. A tensor's target is 3× the time of `copy_`.",
        ["Call", "µs", "Of the time of `copy_`"],
        overhead(arguments.turns),
    )


if __name__ == "__main__":
    main()
