"""Writes the first inputs of one parser: the small samples of its kind, and some that are made.

python fuzz/seeds.py PARSER SAMPLES CORPUS
"""

import json
import struct
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import gguf
import numpy as np
import onnx
import OpenImageIO as oiio

LARGEST = 1 << 16


def gguf_files() -> Iterator[bytes]:
    """Published files are too large. Each of these has an array and two rows of one type."""

    def text(word: bytes) -> bytes:
        return struct.pack("<Q", len(word)) + word

    for kind, (values, size) in gguf.GGML_QUANT_SIZES.items():
        header = b"GGUF" + struct.pack("<IQQ", 3, 1, 2)
        header += text(b"tokens") + struct.pack("<IIQ", 9, 8, 1) + text(b"a")
        header += text(b"general.file_type") + struct.pack("<II", 4, kind)
        header += text(b"a.weight") + struct.pack("<IQQIQ", 2, 2 * values, 2, kind, 0)
        yield header + bytes(-len(header) % 32) + np.random.default_rng(kind).bytes(4 * size)


def onnx_files() -> Iterator[bytes]:
    """A product and a branch, whose weights are raw, in fields, or in the file of parsers.rs."""
    model = onnx.parser.parse_model("""
        <ir_version: 10, opset_import: ["" : 22]>
        main (float[1, 8] x, bool c) => (float[1, 8] y) <float[1] b = {7e4}> {
            p = MatMul(x, w)
            y = If(c) <
                then_branch = yes () => (float[1, 8] s) { s = Add(p, b) },
                else_branch = no () => (float[1, 8] t) {
                    k = Constant <value = float[1] {2}> ()
                    t = Mul(p, k)
                }
            >
        }
    """)
    weights = model.graph.initializer.add()
    for kind in onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16:
        values = np.ones(64, onnx.helper.tensor_dtype_to_np_dtype(kind))
        for is_raw in False, True:
            stored = values.tobytes() if is_raw else values
            weights.CopyFrom(onnx.helper.make_tensor("w", kind, [8, 8], stored, is_raw))
            yield model.SerializeToString()
        onnx.external_data_helper.set_external_data(weights, "weights", 64, values.nbytes)
        weights.ClearField("raw_data")
        yield model.SerializeToString()


def dds_files() -> Iterator[bytes]:
    """4 × 4 texels in each DXGI format, and with the masks of the older header."""
    start = b"DDS " + struct.pack("<7I44x", 124, 0x21007, 4, 4, 0, 0, 1)
    end, texels = struct.pack("<I16x", 0x1000), np.random.default_rng(0).bytes(256)
    for dxgi in range(1, 116):
        extended = struct.pack("<5I", dxgi, 3, 0, 1, 0)
        yield start + struct.pack("<2I4s20x", 32, 4, b"DX10") + end + extended + texels
    for flags, bits, *masks in [
        (0x41, 32, 0xFF0000, 0xFF00, 0xFF, 0xFF000000),
        (0x40, 16, 0xF800, 0x7E0, 0x1F, 0),
        (0x40, 24, 0xFF, 0xFF00, 0xFF0000, 0),
        (0x20001, 16, 0xFF, 0, 0, 0xFF00),
    ]:
        yield start + struct.pack("<8I", 32, flags, 0, bits, *masks) + end + texels


def models(samples: Path) -> Iterator[bytes]:
    """Each model's config and some of its tensors, as `write_model` in parsers.rs reads them."""
    for path in samples.rglob("model.safetensors"):
        file = path.read_bytes()
        start = 8 + int.from_bytes(file[:8], "little")
        header = json.loads(file[8:start])
        lines = [header.pop("__metadata__", {}).get("_quantization_metadata", "").encode()]
        for name, entry in header.items():
            if any(word in name for word in ["0.self_attn.q", "0.mlp.experts", "scaled_fp8"]):
                line = " ".join(map(str, [name, entry["dtype"], *entry["shape"]])).encode()
                # These describe the others, so that any filling would be refused.
                if any(word in name for word in ["g_idx", "shape", "quant_state", "format"]):
                    line += b"=" + file[start:][slice(*entry["data_offsets"])]
                lines.append(line)
        config = path.with_name("config.json")
        text = json.dumps(json.loads(config.read_text())) if config.exists() else ""
        yield text.encode() + b"\0" + b"\n".join(lines)


def write_images(kind: str, corpus: Path) -> None:
    unsigned = ["uint8", "uint16"]
    dtypes = {"png": unsigned, "tiff": [*unsigned, "int16", "uint32", "half", "float"]}
    ways = {
        "tiff": ["none", "lzw", "zip", "packbits", "zstd"],
        "exr": ["none", "rle", "zip", "piz"],
    }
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
    made = {"onnx": onnx_files, "gguf": gguf_files, "dds": dds_files}
    if parser in made:
        seeds += made[parser]()
    elif parser in ("config", "integers"):
        seeds += models(samples / "integer" if parser == "integers" else samples)
    elif parser == "report":
        fixtures = Path(__file__).parents[1] / "crates/cli/tests/fixtures"
        seeds += [path.read_bytes() for path in fixtures.glob("*.json")]
    elif parser in ("png", "tiff", "exr"):
        write_images(parser, corpus)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
