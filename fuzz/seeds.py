"""Writes the first inputs of one parser: the small samples of its kind, and some that are made.

python fuzz/seeds.py PARSER SAMPLES CORPUS
"""

import json
import struct
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import OpenImageIO as oiio

LARGEST = 1 << 16


def gguf() -> bytes:
    """Published files are too large. This one has an array, a file type and a 2 × 4 matrix."""

    def text(word: bytes) -> bytes:
        return struct.pack("<Q", len(word)) + word

    header = b"GGUF" + struct.pack("<IQQ", 3, 1, 2)
    header += text(b"tokens") + struct.pack("<IIQ", 9, 8, 1) + text(b"a")
    header += text(b"general.file_type") + struct.pack("<II", 4, 0)
    header += text(b"a.weight") + struct.pack("<IQQIQ", 2, 4, 2, 0, 0)
    return header + bytes(-len(header) % 32) + struct.pack("<8f", *range(8))


def models(samples: Path) -> Iterator[bytes]:
    """Each model's config and some of its tensors, as `write_model` in parsers.rs reads them."""
    for path in samples.rglob("model.safetensors"):
        with path.open("rb") as file:
            header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        lines = [header.pop("__metadata__", {}).get("_quantization_metadata", "")]
        for name, entry in header.items():
            if any(word in name for word in ["0.self_attn.q", "0.mlp.experts", "scaled_fp8"]):
                lines.append(" ".join(map(str, [name, entry["dtype"], *entry["shape"]])))
        config = path.with_name("config.json")
        text = json.dumps(json.loads(config.read_text())) if config.exists() else ""
        yield (text + "\0" + "\n".join(lines)).encode()


def write_images(kind: str, corpus: Path) -> None:
    dtypes = {"png": ["uint8", "uint16"], "tiff": ["uint8", "uint16", "half", "float"]}
    ways = {"tiff": ["none", "lzw", "zip", "packbits"], "exr": ["none", "rle", "zip", "piz"]}
    every = product(dtypes.get(kind, ["float"]), [1, 2, 3, 4], ways.get(kind, ["zip"]), [0, 16])
    for number, (dtype, channels, compression, tile) in enumerate(every):
        image = oiio.ImageBuf(np.random.default_rng(number).random((4, 8, channels), np.float32))
        image.specmod().attribute("compression", compression)
        image.specmod().attribute("planarconfig", "separate" if number % 5 == 0 else "contig")
        image.set_write_tiles(tile, tile)
        assert image.write(str(corpus / f"made-{number}.{kind}"), dtype), image.geterror()


def main() -> None:
    parser, samples, corpus = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    pattern = "*.index.json" if parser == "index" else f"*.{parser}"
    seeds = [path.read_bytes() for path in samples.rglob(pattern) if path.stat().st_size < LARGEST]
    if parser == "onnx":
        # y = Relu(x), in opset 17.
        graph = b"\x0a\x0c\x0a\x01x\x12\x01y\x22\x04Relu\x5a\x03\x0a\x01x\x62\x03\x0a\x01y"
        seeds.append(b"\x08\x08\x3a" + bytes([len(graph)]) + graph + b"\x42\x02\x10\x11")
    if parser == "gguf":
        seeds.append(gguf())
    elif parser == "config":
        seeds += models(samples)
    elif parser == "report":
        fixtures = Path(__file__).parents[1] / "crates/cli/tests/fixtures"
        seeds += [path.read_bytes() for path in fixtures.glob("*.json")]
    elif parser in ("png", "tiff", "exr"):
        write_images(parser, corpus)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
