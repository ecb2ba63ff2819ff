"""Measures the time and the peak memory of the command on large files, beside its peers.

    python scripts/benchmarks/files.py HALFCAST checkpoint|pytorch|gguf|exr|scale [OPTION]

It needs Linux with GNU time, and about 12 GB of space in the temporary folder.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROUNDS = 7
Command = list[str | Path]


def run(command: Command, output: Path) -> tuple[float, float]:
    """Seconds and peak MiB of one run that writes `output` anew."""
    if output.is_dir():
        shutil.rmtree(output)
    output.unlink(missing_ok=True)
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        subprocess.run(
            ["time", "-f", "%M", "-o", peak.name, *command], check=True, capture_output=True
        )
        return time.perf_counter() - start, int(peak.read()) / 1024


def race(label: str, ours: tuple[Command, Path], theirs: tuple[Command, Path]) -> None:
    rounds = [(run(*ours), run(*theirs)) for _ in range(ROUNDS + 1)][1:]
    ratio = statistics.median(a[0] / b[0] for a, b in rounds)
    times = [statistics.median(pair[side][0] for pair in rounds) for side in (0, 1)]
    print(
        f"{label}: {times[0]:.2f} s against {times[1]:.2f} s, {ratio:.2f}× the time "
        f"({1 / ratio:.2f}× the speed), {max(a[1] for a, _ in rounds):.0f} MiB, "
        f"{ours[1].stat().st_size / theirs[1].stat().st_size:.3f}× the size"
    )


def convert(halfcast: str, source: Path, output: Path, to: str = "f16") -> tuple[Command, Path]:
    return [halfcast, "convert", source, output, "--to", to], output


def alone(label: str, halfcast: str, source: Path, output: Path, cold: bool = False) -> None:
    def once() -> tuple[float, float]:
        if cold:
            with source.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return run(*convert(halfcast, source, output))

    seconds, peak = min(once() for _ in range(2))
    print(f"{label}: {seconds:.2f} s, {peak:.0f} MiB")


def checkpoint(halfcast: str, work: Path) -> None:
    from huggingface_hub import hf_hub_download

    model, copy = (
        Path(hf_hub_download("facebook/bart-large-cnn", "model.safetensors")),
        work / "copy",
    )
    ours = convert(halfcast, model, work / "half.safetensors")
    race("bart-large-cnn against cp", ours, (["cp", "--reflink=never", model, copy], copy))


def pytorch(halfcast: str, work: Path) -> None:
    import torch
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    weights = load_file(hf_hub_download("facebook/bart-large-cnn", "model.safetensors"))
    model, copy = work / "pytorch_model.bin", work / "copy"
    for layout in ["ZIP", "legacy"]:
        torch.save(weights, model, _use_new_zipfile_serialization=layout == "ZIP")
        # Writing the input back to the disk would disturb the first rounds.
        os.sync()
        ours = convert(halfcast, model, work / "half.safetensors")
        peer: Command = ["cp", "--reflink=never", model, copy]
        race(f"bart-large-cnn as a {layout} .bin against cp", ours, (peer, copy))


def gguf(halfcast: str, work: Path, model: Path) -> None:
    theirs = work / "theirs.gguf"
    for to in ["f16", "bf16"]:
        ours = convert(halfcast, model, work / "ours.gguf", to)
        peer: Command = ["llama-quantize", model, theirs, to]
        race(f"{model.name} to {to} against llama-quantize", ours, (peer, theirs))


def exr(halfcast: str, work: Path, sky: Path) -> None:
    oiiotool: Command = [Path(sys.executable).with_name("oiiotool")]
    source, theirs = work / "float.exr", work / "theirs.exr"
    # A photograph, enlarged and repeated, with a renderer's grain so that no two rows are alike.
    content: Command = [
        sky,
        "--resize",
        "2048x1024",
        "--dup",
        "--flop",
        "--dup",
        "--flip",
        "--dup",
        "--flop",
    ]
    content += ["--mosaic", "2x2", "--dup", "--rotate180", "--mosaic", "1x2"]
    content += ["--pattern", "noise:type=gaussian:mean=1:stddev=0.01", "4096x4096", "3", "--mul"]
    as_float: Command = ["--ch", "R,G,B,A=1", "-d", "float", "--compression", "zip", "-o", source]
    subprocess.run([*oiiotool, *content, *as_float], check=True)
    ours = convert(halfcast, source, work / "ours.exr")
    peer = [*oiiotool, source, "-d", "half", "--compression", "zip", "-o", theirs]
    race("4096 × 4096 RGBA EXR against oiiotool", ours, (peer, theirs))
    subprocess.run([*oiiotool, sky, "--resample", "16384x8192", *as_float], check=True)
    alone("16384 × 8192 RGBA EXR", halfcast, source, ours[1])


def write_sparse(path: Path, tensors: int, values: int) -> Path:
    size = values * np.float32().nbytes
    entries = {
        f"layers.{n}.weight": {
            "dtype": "F32",
            "shape": [values],
            "data_offsets": [n * size, (n + 1) * size],
        }
        for n in range(tensors)
    }
    header = json.dumps(entries).encode()
    path.write_bytes(len(header).to_bytes(8, "little") + header)
    os.truncate(path, 8 + len(header) + tensors * size)
    return path


def scale(halfcast: str, work: Path) -> None:
    source, output = work / "model.safetensors", work / "half.safetensors"
    for tensors, values in [(16, 25_000_000), (160, 25_000_000), (10_000, 1024), (100_000, 1024)]:
        label = f"{tensors:,} tensors, {tensors * values * 4 / 1e9:.2f} GB"
        # The largest cannot stay in the page cache, so none may start there.
        alone(label, halfcast, write_sparse(source, tensors, values), output, cold=True)
    for files in [1000, 10_000]:
        folder = work / str(files)
        folder.mkdir()
        for number in range(files):
            np.save(folder / f"{number}.npy", np.ones(4096, np.float32))
        alone(f"{files:,} files", halfcast, folder, work / "halves")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halfcast", type=os.path.abspath)
    parser.add_argument("what", choices=["checkpoint", "pytorch", "gguf", "exr", "scale"])
    parser.add_argument("--sky", type=Path, help="an HDR photograph, for exr")
    parser.add_argument("--model", type=Path, help="an f32 GGUF file, for gguf")
    args = parser.parse_args()
    if args.what == "exr" and not args.sky:
        parser.error("exr needs --sky")
    if args.what == "gguf" and not (args.model and shutil.which("llama-quantize")):
        parser.error("gguf needs --model, and llama-quantize on the path")
    with tempfile.TemporaryDirectory() as work:
        if args.what == "exr":
            exr(args.halfcast, Path(work), args.sky)
        elif args.what == "gguf":
            gguf(args.halfcast, Path(work), args.model)
        else:
            cases = {"checkpoint": checkpoint, "pytorch": pytorch, "scale": scale}
            cases[args.what](args.halfcast, Path(work))


if __name__ == "__main__":
    main()
