"""Converts all-MiniLM-L6-v2 to f16 on a SIMD backend, and compares every bit with NumPy's."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file

from checking import Command, assert_same

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
SENTENCES = [
    "Half precision came from graphics.",
    "The sun is brighter than a half float can say.",
    "A checkpoint is a list of named tensors.",
    "Où est la bibliothèque ?",
]
LEAST_COSINE = 0.9999


def least_cosine(original: Path, converted: Path) -> float:
    """Between the two models' mean-pooled embeddings, each run in the type that it declares."""
    import torch
    from transformers import AutoModel, AutoTokenizer

    embeddings = []
    for folder, dtype in [(original, torch.float32), (converted, torch.float16)]:
        model = AutoModel.from_pretrained(folder, dtype="auto")
        assert model.dtype == dtype, model.dtype
        tokens = AutoTokenizer.from_pretrained(folder)(SENTENCES, padding=True, return_tensors="pt")
        with torch.no_grad():
            states = model(**tokens).last_hidden_state.double()
        embeddings.append((states * tokens["attention_mask"][..., None]).sum(1))
    return float(torch.cosine_similarity(embeddings[0], embeddings[1]).min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the halfcast command")
    parser.add_argument("--embeddings", action="store_true", help="also run it in transformers")
    arguments = parser.parse_args()
    source = Path(snapshot_download(MODEL, allow_patterns=["*.json", "*.txt", "model.safetensors"]))
    with tempfile.TemporaryDirectory() as scratch:
        command = Command(arguments.binary.resolve(), Path(scratch), set())
        output, report = command.convert(source, "", "f16")
        assert report["backend"] != "portable", report["backend"]
        old, new = (load_file(folder / "model.safetensors") for folder in (source, output))
        assert old.keys() == new.keys()
        for name, tensor in old.items():
            wanted = tensor.astype(np.float16) if tensor.dtype.kind == "f" else tensor
            assert_same(new[name], wanted, name)
        print(f"{report['values']:,} values on {report['backend']} equal NumPy's, bit for bit")
        if arguments.embeddings:
            cosine = least_cosine(source, output)
            print(f"least cosine over {len(SENTENCES)} sentences: {cosine:.7f}")
            assert cosine > LEAST_COSINE


if __name__ == "__main__":
    main()
