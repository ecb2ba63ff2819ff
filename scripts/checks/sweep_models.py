#!/usr/bin/env python3
"""Quantises a tiny model of each architecture in each scheme, and loads every output.

    VLLM_ENV/bin/python scripts/checks/sweep_models.py HALFCAST FOLDER vllm [--all | NAME...]
    python scripts/checks/sweep_models.py HALFCAST FOLDER transformers [--all | NAME...]

The first makes the models in FOLDER, and the second takes them from there. --all takes every text
architecture that both loaders have. An output must load with halfcast's own codes and scales, or
have been warned of for that loader, and in vLLM 95% must load. Models whose plain form fails do not
count.
"""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import torch
import transformers as hf
from safetensors.torch import load_file

import tiny_models

USUAL = (
    "Llama Gemma3 Phi3 NemotronH Qwen3Moe Mixtral DeepseekV3 Glm4Moe GraniteMoe Qwen3Next"
    " Qwen3_5Moe Llama4"
)
SCHEMES = ["fp8-tensor", "fp8-row", "fp8-block", "mxfp8", "mxfp4", "nvfp4"]
WAYS = [*SCHEMES, "fp8-block --layout deepseek"]
LEAST_LOADED = 0.95
# Checks an output, given the command that decodes it.
Judge = Callable[[Path, Callable[[], Path]], None]


def rows(tensors: Iterable[Any]) -> set[int]:
    """A hash of each row that is not zero, so that fusing and stacking change nothing."""
    found = set()
    for tensor in tensors:
        stored = tensor.contiguous().view(torch.uint8).flatten(0, -2).double()
        weights = torch.arange(1, stored.shape[1] + 1).pow(3).remainder(1_000_003).double()
        found |= set((stored @ weights).long().tolist())
    return found - {0}


def is_codes(name: str, tensor: Any) -> bool:
    return bool(tensor.element_size() == 1 and tensor.ndim > 1 and "scale" not in name)


def vllm_judge(plain: Path) -> Judge:
    import vllm_loader

    control = rows(it for it in vllm_loader.load(plain).values() if it.ndim > 1 and it.numel())
    weights = load_file(plain / "model.safetensors")
    # Such as the draft layers, which only speculative decoding loads.
    unused = tuple(n for n, it in weights.items() if it.ndim == 2 and not rows([it]) & control)

    def judge(output: Path, _: object) -> None:
        theirs, stored = vllm_loader.load(output), load_file(output / "model.safetensors")
        # gpt-oss stores each row as blocks.
        stored |= {name: it.flatten(-2) for name, it in stored.items() if name.endswith("_blocks")}
        loaded = rows(it for name, it in theirs.items() if is_codes(name, it))
        foreign = loaded - rows(it for name, it in stored.items() if is_codes(name, it))
        for name, tensor in theirs.items():
            assert not (is_codes(name, tensor) and rows([tensor]) & foreign), f"{name} is not ours"
        scales = [
            it.float().unique()
            for name, it in theirs.items()
            if "weight" in name and "scale" in name
        ]
        known = torch.cat([torch.zeros(1), *scales])
        for name, tensor in stored.items():
            if is_codes(name, tensor) and not name.startswith(unused):
                assert rows([tensor]) <= loaded, f"{name} is not loaded as codes"
            elif "weight" in name and "scale" in name and not name.startswith(unused):
                assert torch.isin(tensor.float().unique(), known).all(), f"{name} is not loaded"

    return judge


def transformers_judge(plain: Path) -> Judge:
    kind = getattr(hf, plain.name)

    def run(folder: Path) -> tuple[Any, Any]:
        model, info = kind.from_pretrained(folder, dtype=torch.bfloat16, output_loading_info=True)
        assert not any(info.values()), info
        with torch.no_grad():
            logits = model.eval()(torch.arange(3, 11)[None], use_cache=False).logits
        return logits.float(), model.state_dict()

    original = run(plain)[0]
    assert original.isfinite().all()

    def judge(output: Path, decode: Callable[[], Path]) -> None:
        found, theirs = run(output)
        if any(".experts.0." in name for name in theirs):
            # It holds experts one by one only while they are quantised.
            expected, decoded = original, load_file(decode() / "model.safetensors")
        else:
            expected, decoded = run(decode())
        for name, ours in decoded.items():
            assert torch.equal(theirs[name], ours), f"{name} is not ours"
        # Where the config asks for it, the activations are rounded to FP8 too.
        most = 0.5 if expected is original else 0.25
        assert (found - expected).norm() <= most * expected.norm(), "it gives other logits"

    return judge


def convert(halfcast: Path, source: Path, output: Path, way: str) -> Any:
    shutil.rmtree(output, ignore_errors=True)
    command = [str(halfcast), "convert", str(source), str(output), "--json", "--to", *way.split()]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def sweep(arguments: argparse.Namespace, plain: Path, work: Path, totals: Counter[str]) -> None:
    halfcast, loader = arguments.halfcast, arguments.loader
    try:
        if not plain.exists():
            tiny_models.make(plain.name, plain, arguments.ragged)
        judge = (vllm_judge if loader == "vllm" else transformers_judge)(plain)
    except Exception as error:
        print(f"skipped {plain.name}, whose plain form fails: {cause(error)}", flush=True)
        totals["architectures skipped"] += 1
        return
    totals["architectures"] += 1

    def decode() -> Path:
        convert(halfcast, work / "output", work / "decoded", "bf16")
        return work / "decoded"

    for way in [it for it in WAYS if "block" in it or not arguments.ragged]:
        report = convert(halfcast, plain, work / "output", way)
        is_warned = any(loader in it.lower() for it in report["warnings"])
        try:
            judge(work / "output", decode)
        except Exception as error:
            verdict = "warned of" if is_warned else "FAILED"
            print(f"{verdict} {plain.name} {way}: {cause(error)}", flush=True)
        else:
            is_plain = all(item["from"] == item["to"] for item in report["items"])
            verdict = "loaded with nothing quantised" if is_plain else "loaded"
        totals[verdict] += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halfcast", type=lambda it: Path(it).resolve())
    parser.add_argument("folder", type=Path, help="where the plain models are kept")
    parser.add_argument("loader", choices=["vllm", "transformers"])
    parser.add_argument("names", nargs="*", help="architectures, without ForCausalLM")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--ragged", action="store_true", help="sizes that 128 does not divide")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    hf.logging.set_verbosity(hf.logging.CRITICAL)
    hf.logging.disable_progress_bar()
    torch.set_num_threads(1)

    names = [f"{name}ForCausalLM" for name in arguments.names or USUAL.split()]
    if arguments.all and arguments.loader == "vllm":
        from vllm_loader import ARCHITECTURES

        names = sorted(set(ARCHITECTURES) & set(dir(hf)))
    elif arguments.all:
        names = sorted(path.name for path in arguments.folder.iterdir())
    totals: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as work:
        for name in names:
            sweep(arguments, arguments.folder / name, Path(work), totals)
    loaded = sum(count for verdict, count in totals.items() if verdict.startswith("loaded"))
    share = loaded / (loaded + totals["warned of"] + totals["FAILED"])
    print(f"{arguments.loader}: {dict(+totals)}; {share:.1%} loaded", flush=True)
    is_whole = arguments.all or not totals["architectures skipped"]
    is_enough = share >= LEAST_LOADED or arguments.loader != "vllm"
    # vLLM leaves threads behind that would keep the process alive.
    os._exit(not (is_whole and is_enough and not totals["FAILED"]))


if __name__ == "__main__":
    main()
