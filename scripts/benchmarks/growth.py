"""Runs each kind of job at two sizes, ten times apart, and prints how its CPU time grows.

    python scripts/benchmarks/growth.py HALFCAST [--size COUNT] [WORD]

The tensors are tiny, so the time is that of planning and of handling files. A growth well above ten
is work that grows faster than the input. WORD picks the jobs whose names hold it.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import gguf
import numpy as np
import torch
from safetensors.numpy import save_file

MATRIX = np.full((2, 32), 1e5, np.float32)
# Fills a folder with so many files, shards or tensors.
Make = Callable[[Path, int], None]


def layers(numbers: range) -> dict[str, np.ndarray]:
    return {f"model.layers.{n}.mlp.up_proj.weight": MATRIX.copy() for n in numbers}


def config(folder: Path) -> None:
    (folder / "config.json").write_text('{"model_type": "llama", "dtype": "float32"}')


def files(folder: Path, count: int) -> None:
    for n in range(count):
        save_file(layers(range(1)), folder / f"{n}.safetensors")


def files_with_config(folder: Path, count: int) -> None:
    files(folder, count)
    config(folder)


def assets(folder: Path, count: int) -> None:
    for n in range(count // 3):
        np.save(folder / f"{n}.npy", MATRIX)
        (folder / f"{n}.pfm").write_bytes(b"Pf\n1 1\n-1\n\0\0\0\0")
        (folder / f"{n}.txt").write_text("text")


def pickles(folder: Path, count: int) -> None:
    torch.save({"weight": torch.ones(2, 2)}, folder / "0.pt")
    for n in range(1, count):
        shutil.copy(folder / "0.pt", folder / f"{n}.pt")


def links(folder: Path, count: int) -> None:
    files(folder, count // 2)
    for n in range(count // 2):
        (folder / f"link-{n}.safetensors").symlink_to(f"{n}.safetensors")


def write_index(path: Path, shards: dict[str, str]) -> None:
    path.write_text(json.dumps({"metadata": {"total_size": 0}, "weight_map": shards}))


def indexes(folder: Path, count: int) -> None:
    files_with_config(folder, count // 2)
    for n in range(count // 2):
        shards = dict.fromkeys(layers(range(1)), f"{n}.safetensors")
        write_index(folder / f"{n}.safetensors.index.json", shards)


def numbered_shards(folder: Path, count: int) -> None:
    config(folder)
    for n in range(count):
        save_file(layers(range(n, n + 1)), folder / f"model-{n + 1:05}-of-{count:05}.safetensors")


def indexed_shards(folder: Path, count: int) -> None:
    numbered_shards(folder, count)
    names = sorted(path.name for path in folder.glob("*.safetensors"))
    shards = dict(zip(layers(range(count)), names, strict=True))
    write_index(folder / "model.safetensors.index.json", shards)


def tensors(folder: Path, count: int) -> None:
    config(folder)
    save_file(layers(range(count)), folder / "model.safetensors")


def models(folder: Path, count: int) -> None:
    for n in range(count // 2):
        (folder / str(n)).mkdir()
        tensors(folder / str(n), 1)


def pickled_tensors(folder: Path, count: int) -> None:
    weights = {name: torch.ones(2, 32) for name in layers(range(count))}
    torch.save(weights, folder / "pytorch_model.bin")


def archived_tensors(folder: Path, count: int) -> None:
    with zipfile.ZipFile(folder / "arrays.npz", "w") as archive:
        for name, values in layers(range(count)).items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, values)


def gguf_tensors(folder: Path, count: int) -> None:
    writer = gguf.GGUFWriter(folder / "model.gguf", "llama")
    for name, values in layers(range(count)).items():
        writer.add_tensor(name, values)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


CAST = ["convert in out --to f16", "convert in out --to f16 --update", "inspect in --to f16"]
SCALES = [
    "convert in kept --to f16 --keep-overflowing",
    "convert in fp4 --to nvfp4",
    "convert fp4 back --to bf16",
    "convert in back --to fp8-row --force",
    "convert fp4 some --to bf16 --keep *1.mlp*",
    "convert in comfy --to fp8-tensor --layout comfyui",
    "convert comfy plain --to bf16 --keep *1.mlp*",
]
JOBS: dict[Make, list[str]] = {
    assets: CAST,
    links: ["convert in in --to f16 --force"],
    pickles: ["convert in copy --to f16", "convert in out --to f16 --container safetensors"],
    **dict.fromkeys([files, files_with_config, indexes, models], CAST + SCALES),
    **dict.fromkeys([numbered_shards, indexed_shards, tensors], CAST + SCALES),
    pickled_tensors: ["convert in out --to f16 --container safetensors"],
    archived_tensors: CAST,
    gguf_tensors: ["convert in out --to f16 --container gguf"],
}


def measure(halfcast: str, make: Make, count: int) -> Iterator[tuple[float, float]]:
    """Seconds of CPU outside the kernel, and seconds in all, for each of the job's commands."""
    with tempfile.TemporaryDirectory() as work:
        Path(work, "in").mkdir()
        make(Path(work, "in"), count)
        for line in JOBS[make]:
            used, start = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime, time.perf_counter()
            subprocess.run([halfcast, *line.split()], cwd=work, check=True, capture_output=True)
            seconds = time.perf_counter() - start
            yield resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - used, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halfcast", type=os.path.abspath)
    parser.add_argument("word", nargs="?", default="")
    parser.add_argument("--size", type=int, default=10_000, help="the larger of the two")
    args = parser.parse_intermixed_args()
    print(f"| Input | Command | CPU at {args.size:,} | Growth | Time |\n|---|---|--:|--:|--:|")
    for make in (it for it in JOBS if args.word in it.__name__):
        small, large = (measure(args.halfcast, make, n) for n in (args.size // 10, args.size))
        for line, (few, _), (many, seconds) in zip(JOBS[make], small, large, strict=True):
            # The system counts CPU time in ticks of a few milliseconds.
            growth = many / max(few, 0.005)
            print(f"| {make.__name__} | {line} | {many:.2f} s | {growth:.0f}× | {seconds:.2f} s |")


if __name__ == "__main__":
    main()
