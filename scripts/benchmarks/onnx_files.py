"""Measures the time and the peak memory that ONNX models take to f16.

    python scripts/benchmarks/onnx_files.py HALFCAST [--peer]

It needs 10 GB in the temporary folder. --peer also runs onnxconverter-common, at 400 MB.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx
from onnx import helper

from files import Command, alone, convert, race

PEER = """
import sys, onnx
from onnxconverter_common.float16 import convert_float_to_float16
onnx.save(convert_float_to_float16(onnx.load(sys.argv[1]), keep_io_types=True), sys.argv[2])
"""


def write(folder: Path, layers: int, side: int, is_external: bool) -> None:
    """A chain of products and activations."""
    values = np.random.default_rng(0).standard_normal((side, side), np.float32).tobytes()
    nodes, weights = [], []
    for n in range(layers):
        nodes += [helper.make_node("MatMul", [f"x{n}", f"w{n}"], [f"p{n}"])]
        nodes += [helper.make_node("Relu", [f"p{n}"], [f"x{n + 1}"])]
        own = onnx.TensorProto(name=f"w{n}", data_type=1, dims=[side, side], raw_data=values)
        if is_external:
            onnx.external_data_helper.set_external_data(own, "data", n * len(values), len(values))
            own.ClearField("raw_data")
            with open(folder / "data", "ab") as data:
                data.write(values)
        weights.append(own)
    borders = [[helper.make_tensor_value_info(f"x{n}", 1, [1, side])] for n in (0, layers)]
    onnx.save(
        helper.make_model(helper.make_graph(nodes, "chain", *borders, weights)), folder / "m.onnx"
    )


def main(halfcast: str, *options: str) -> None:
    for name, layers, side, is_external in [
        ("400 MB", 24, 2048, False),
        ("4 GB, external", 240, 2048, True),
        ("10,000 nodes", 5000, 32, False),
        ("100,000 nodes", 50000, 32, False),
    ]:
        with tempfile.TemporaryDirectory() as scratch:
            given, output, other = (Path(scratch, it) for it in ("given", "out", "other"))
            given.mkdir()
            write(given, layers, side, is_external)
            command, _ = convert(halfcast, given, output)
            ours = [*command, "--container", "onnx"], output
            copy: Command = ["cp", "-r", "--reflink=never", given, other]
            race(f"{name}, against cp", ours, (copy, other), None if "nodes" in name else 1)
            if "--peer" in options and name == "400 MB":
                peer: Command = [sys.executable, "-c", PEER, given / "m.onnx", other]
                alone(f"{name}, onnxconverter-common", (peer, other))


if __name__ == "__main__":
    main(*sys.argv[1:])
