"""Measures the time and the peak memory of the command on large files, beside its peers.

    python scripts/benchmarks/files.py HALFCAST WHAT [OPTION]

It needs Linux with GNU time, and about 25 GB of space in the temporary folder.
"""

import argparse
import json
import math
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
# Each one's dtype and shape.
Tensors = dict[str, tuple[str, list[int]]]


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


def size(output: Path) -> int:
    return sum(map(size, output.iterdir())) if output.is_dir() else output.stat().st_size


def verdict(found: float, most: float | None, unit: str) -> str:
    """What a line says of a figure that has a target."""
    if most is None:
        return ""
    return f"; target {most:.3g}{unit}: {'met' if found <= most else 'missed'}"


def race(
    label: str, ours: tuple[Command, Path], theirs: tuple[Command, Path], most: float | None = None
) -> None:
    """The target is `most` times the peer's time."""
    rounds = [(run(*ours), run(*theirs)) for _ in range(ROUNDS + 1)][1:]
    ratio = statistics.median(a[0] / b[0] for a, b in rounds)
    times = [statistics.median(pair[side][0] for pair in rounds) for side in (0, 1)]
    print(
        f"{label}: {times[0]:.2f} s against {times[1]:.2f} s, {ratio:.2f}× the time "
        f"({1 / ratio:.2f}× the speed), {max(a[1] for a, _ in rounds):.0f} MiB, "
        f"{size(ours[1]) / size(theirs[1]):.3f}× the size{verdict(ratio, most, '× the time')}"
    )


def convert(halfcast: str, source: Path, output: Path, to: str = "f16") -> tuple[Command, Path]:
    return [halfcast, "convert", source, output, "--to", to], output


def alone(
    label: str, job: tuple[Command, Path], cold: Path | None = None, mib: float | None = None
) -> float:
    """Returns the peak MiB, whose target is `mib`."""

    def once() -> tuple[float, float]:
        if cold:
            with cold.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return run(*job)

    seconds, peak = min(once() for _ in range(2))
    print(f"{label}: {seconds:.2f} s, {peak:.0f} MiB{verdict(peak, mib, ' MiB')}")
    return peak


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


def transposed(halfcast: str, work: Path) -> None:
    source, copy = work / "fortran.npy", work / "copy"
    for shape in [(8192, 8192), (64, 1 << 20), (1 << 20, 64), (256, 512, 512)]:
        np.save(source, np.random.default_rng(1).random(shape[::-1], np.float32).T)
        os.sync()
        ours = convert(halfcast, source, work / "half.safetensors")
        peer: Command = ["cp", "--reflink=never", source, copy]
        race(f"256 MiB of {shape} in Fortran order against cp", ours, (peer, copy), 3)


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
    piz: Command = ["--cut", "4096x2048", "--compression", "piz", "-o", work / "piz.exr"]
    subprocess.run([*oiiotool, source, *piz], check=True)
    peer = [*oiiotool, work / "piz.exr", "-d", "half", "-o", theirs]
    from_piz = convert(halfcast, work / "piz.exr", work / "ours.exr")
    race("4096 × 2048 RGBA EXR with PIZ against oiiotool", from_piz, (peer, theirs), 1)
    subprocess.run([*oiiotool, sky, "--resample", "16384x8192", *as_float], check=True)
    alone("16384 × 8192 RGBA EXR", ours)


def write_sparse(path: Path, tensors: Tensors) -> None:
    entries, end = {}, 0
    for name, (dtype, shape) in tensors.items():
        start, end = end, end + math.prod(shape) * int(dtype[-2:]) // 8
        entries[name] = {"dtype": dtype, "shape": shape, "data_offsets": [start, end]}
    header = json.dumps(entries).encode()
    path.write_bytes(len(header).to_bytes(8, "little") + header)
    os.truncate(path, 8 + len(header) + end)


def scale(halfcast: str, work: Path) -> None:
    source, output = work / "model.safetensors", work / "half.safetensors"
    for tensors, values in [(16, 25_000_000), (160, 25_000_000), (10_000, 1024), (100_000, 1024)]:
        label = f"{tensors:,} tensors, {tensors * values * 4 / 1e9:.2f} GB"
        # The largest cannot stay in the page cache, so none may start there.
        write_sparse(source, {f"layers.{n}.weight": ("F32", [values]) for n in range(tensors)})
        alone(label, convert(halfcast, source, output), cold=source)
    for files in [1000, 10_000]:
        folder = work / str(files)
        folder.mkdir()
        for number in range(files):
            np.save(folder / f"{number}.npy", np.ones(4096, np.float32))
        alone(f"{files:,} files", convert(halfcast, folder, work / "halves"))


def scaled(halfcast: str, work: Path) -> None:
    from huggingface_hub import snapshot_download

    plain, fp8, output, copy = (work / name for name in ["plain", "fp8", "output", "copy"])
    files = ["config.json", "model.safetensors"]
    smol = snapshot_download("HuggingFaceTB/SmolLM2-135M-Instruct", allow_patterns=files)
    plain.mkdir()
    for name in files:
        shutil.copy(Path(smol, name), plain)
    run(*convert(halfcast, plain, fp8, "fp8-block"))
    os.sync()
    peer: Command = ["cp", "--reflink=never", plain / "model.safetensors", copy]
    for source, to, most in [
        (fp8, "bf16", 1.2),
        (plain, "fp8-row", 1.5),
        (plain, "mxfp4", None),
        (plain, "nvfp4", 5),
    ]:
        ours = convert(halfcast, source, output, to)
        race(f"SmolLM2 from {source.name} to {to} against cp", ours, (peer, copy), most)


def scaled_sizes(halfcast: str, work: Path) -> None:
    """Sparse models are quantised, and then decoded again."""

    def layers(count: int, *shape: int) -> Tensors:
        return {f"layers.{n}.o_proj.weight": ("BF16", list(shape)) for n in range(count)}

    experts = {f"layers.{n}.mlp.experts.gate_up_proj": ("BF16", [32, 2880, 5760]) for n in (0, 1)}
    plain, narrow, back = work / "plain", work / "narrow", work / "back"
    for label, kind, tensors, to in [
        ("1.6 GB", "llama", layers(14, 4096, 14336), "nvfp4"),
        ("16 GB", "llama", layers(140, 4096, 14336), "nvfp4"),
        ("one tensor of 4 GB", "llama", layers(1, 65536, 32768), "fp8-block"),
        ("gpt-oss's experts, 2 GB", "gpt_oss", experts, "mxfp4"),
        ("10,000 layers", "llama", layers(10_000, 32, 64), "nvfp4"),
        ("100,000 layers", "llama", layers(100_000, 32, 64), "nvfp4"),
    ]:
        plain.mkdir(exist_ok=True)
        (plain / "config.json").write_text(json.dumps({"model_type": kind}))
        write_sparse(plain / "model.safetensors", tensors)
        alone(f"{label} to {to}", convert(halfcast, plain, narrow, to), plain / "model.safetensors")
        alone(f"{label} back to bf16", convert(halfcast, narrow, back, "bf16"))
        shutil.rmtree(back)


CASES = {
    "checkpoint": checkpoint,
    "pytorch": pytorch,
    "transposed": transposed,
    "scale": scale,
    "scaled": scaled,
    "scaled-sizes": scaled_sizes,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halfcast", type=os.path.abspath)
    parser.add_argument("what", choices=["gguf", "exr", *CASES])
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
            CASES[args.what](args.halfcast, Path(work))


if __name__ == "__main__":
    main()
