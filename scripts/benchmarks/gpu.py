"""Measures the chain from a sky to a GPU texture beside ctt, and integer texels beside their peers.

    python scripts/benchmarks/gpu.py files HALFCAST CTT SKY.hdr [--width 4096]
    python scripts/benchmarks/gpu.py prefilter HALFCAST SKY.hdr
    python scripts/benchmarks/gpu.py engine [--values N]

`files` needs Linux with GNU time, and `cargo install ctt-cli`. `prefilter` needs Filament's
cmgen, and `engine` the Python package.
"""

import argparse
import functools
import struct
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio
from numpy.typing import NDArray

from files import Command, alone, race, run

Array = NDArray[Any]
HALF = ["--format", "rgba16float"]
CUBE = ["--cubemap", "--cubemap-layout", "equirectangular", "--mipmap"]
# A label, the input, the options of halfcast and of ctt, and how many times as fast we aim to be.
ROWS = [
    (".hdr to half", "sky.hdr", ["f16"], HALF, 4),
    ("with mips", "sky.hdr", ["f16", "--mips"], [*HALF, "--mipmap"], 3),
    ("cube with mips", "sky.hdr", ["f16", "--cube", "--mips"], HALF + CUBE, 1.5),
    ("8-bit sRGB PNG to half", "sky.png", ["f16"], [*HALF, "--output-color-space", "linear"], 1.5),
    ("BC6H", "sky.hdr", ["bc6h"], ["--format", "bc6h"], 1.05),
]


def top_level(path: Path, dtype: str) -> Array:
    """Of an uncompressed KTX2 file."""
    content = path.read_bytes()
    start, size = struct.unpack_from("<2Q", content, 80)
    return np.frombuffer(content[start : start + size], dtype)


def files(halfcast: Path, ctt: Path, sky: Path, width: int, work: Path) -> None:
    # A photograph, enlarged, with grain so that it compresses as one of that size would.
    region = oiio.ROI(0, width, 0, width // 2, 0, 1, 0, 3)
    pixels = oiio.ImageBufAlgo.resize(oiio.ImageBuf(str(sky)), "triangle", roi=region).get_pixels()
    pixels *= np.random.default_rng(1).normal(1, 0.01, pixels.shape)
    assert oiio.ImageBuf(pixels).write(str(work / "sky.hdr"))
    ours, theirs, decoded = (work / it for it in ("ours.ktx2", "theirs.ktx2", "decoded.ktx2"))

    def convert(source: Path, output: Path, *to: str) -> tuple[Command, Path]:
        return [halfcast, "convert", source, output, "--to", *to], output

    run(*convert(work / "sky.hdr", work / "sky.png", "srgb8"))
    for label, name, to, options, target in ROWS:
        peer: Command = [ctt, work / name, "--output", theirs, *options]
        race(label, convert(work / name, ours, *to), (peer, theirs), 1 / target)
        assert ours.read_bytes()[12:44] == theirs.read_bytes()[12:44], "the textures differ in kind"

    def values(source: Path) -> Array:
        run(*convert(source, decoded, "f16", "--all-images", "--channels", "rgb"))
        return top_level(decoded, "<f2").astype("f8")

    exact = values(work / "sky.hdr")
    for name, texture in [("halfcast", ours), ("ctt", theirs)]:
        stops = np.log2((values(texture) + 1e-4) / (exact + 1e-4))
        print(f"BC6H by {name}: an RMS error of {np.sqrt(np.mean(stops**2)):.5f} stops")


def engine(count: int) -> None:
    import halfcast

    oiio.attribute("threads", 1)

    def speed(work: Callable[[], object]) -> float:
        """In billions of values a second."""
        calls = max(1, 2**24 // count)
        return count * calls / min(timeit.repeat(work, number=calls, repeat=7)) / 1e9

    def with_oiio(array: Array, dtype: str, spaces: tuple[str, str] | None) -> Callable[[], object]:
        source, target = (oiio.ImageBuf(it) for it in (array, np.empty(array.shape, dtype)))
        if spaces:
            return lambda: oiio.ImageBufAlgo.colorconvert(target, source, *spaces)
        return lambda: target.copy_pixels(source)

    def decode(codes: Array, name: str, out: Array) -> None:
        out[...] = (
            table[codes] if name == "srgb8" else codes / np.float32(np.iinfo(codes.dtype).max)
        )

    def encode(values: Array, name: str, out: Array) -> None:
        values = np.clip(values.astype("f4", copy=False), 0, 1)
        if name == "srgb8":
            values = np.where(
                values < 0.0031308, 12.92 * values, 1.055 * values ** (1 / 2.4) - 0.055
            )
        out[...] = values * np.iinfo(out.dtype).max + 0.5

    shape, random = (count // 768, 256, 3), np.random.default_rng(1)
    count = int(np.prod(shape))
    halves, singles = random.random(shape).astype("f2"), np.empty(shape, "f4")
    limit = speed(lambda: halfcast.convert(halves, "f32", out=singles, parallel=False))
    print(f"{count:,} values on one thread, in billions a second; f16 to f32 does {limit:.2f}")
    print("The target is 0.5 of that.\n")
    print("| | halfcast | Of f16 to f32 | OpenImageIO | NumPy |\n|---|--:|--:|--:|--:|")
    for name, kind in [("unorm8", "u1"), ("unorm16", "u2"), ("srgb8", "u1")]:
        codes = random.integers(0, np.iinfo(kind).max, shape, endpoint=True).astype(kind)
        spaces = ("sRGB", "lin_rec709") if name == "srgb8" else None
        for to, dtype in [("f16", "f2"), ("f32", "f4")]:
            table = halfcast.decode_integers(np.arange(256, dtype="u1"), to, source="srgb8")
            values = halfcast.decode_integers(codes, to, source=name)
            back, _ = halfcast.encode_integers(values, name)
            assert (name, to) == ("unorm16", "f16") or np.array_equal(back, codes)
            call, out = functools.partial, np.empty_like(values)
            rows: dict[str, list[Callable[[], object]]] = {
                f"{name} to {to}": [
                    call(halfcast.decode_integers, codes, to, source=name, out=out, parallel=False),
                    with_oiio(codes, dtype, spaces),
                    call(decode, codes, name, out),
                ],
                f"{to} to {name}": [
                    call(halfcast.encode_integers, values, name, out=back, parallel=False),
                    with_oiio(values, kind, spaces and (spaces[1], spaces[0])),
                    call(encode, values, name, back),
                ],
            }
            for label, works in rows.items():
                assert works[1](), oiio.geterror()
                own, image_io, plain = map(speed, works)
                print(f"| {label} | {own:.2f} | {own / limit:.2f} | {image_io:.2f} | {plain:.2f} |")


def prefilter(halfcast: Path, sky: Path, work: Path) -> None:
    def ours(*options: str) -> tuple[Command, Path]:
        output = work / "cube.ktx2"
        return [halfcast, "convert", sky, output, "--to", "rgb9e5", *options], output

    theirs: Command = ["cmgen", "-q", "-s", "256", "-f", "ktx", f"--ibl-ld={work / 'cmgen'}", sky]
    race("ggx against cmgen", ours("--prefilter", "ggx"), (theirs, work / "cmgen"), 1 / 5)
    plain = alone("--cube", ours("--cube"))
    for kind in "ggx", "lambert":
        alone(kind, ours("--prefilter", kind), mib=plain)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = parser.add_subparsers(dest="what", required=True)
    on_files = kinds.add_parser("files")
    for name in ("halfcast", "ctt", "sky"):
        on_files.add_argument(name, type=lambda it: Path(it).resolve())
    on_files.add_argument("--width", type=int, default=4096)
    lighting = kinds.add_parser("prefilter")
    for name in ("halfcast", "sky"):
        lighting.add_argument(name, type=lambda it: Path(it).resolve())
    kinds.add_parser("engine").add_argument("--values", type=int, default=4096 * 4096 * 3)
    args = parser.parse_args()
    if args.what == "engine":
        return engine(args.values)
    with tempfile.TemporaryDirectory() as work:
        if args.what == "prefilter":
            return prefilter(args.halfcast, args.sky, Path(work))
        return files(args.halfcast, args.ctt, args.sky, args.width, Path(work))


if __name__ == "__main__":
    main()
