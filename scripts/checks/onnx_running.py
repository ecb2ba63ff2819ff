"""Runs ONNX models in onnxruntime, and measures how far the results of two lie apart."""

import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import numpy as np
import onnx
import onnxruntime

onnxruntime.set_default_logger_severity(4)
Feeds = dict[str, Any]
HALF = onnx.TensorProto.FLOAT16


def unpacked(package: str, folder: Path) -> Path:
    """The files of a package's wheel, which is fetched once and not installed."""
    own = folder / package.replace("==", "-")
    if not own.exists():
        partial = own.with_name(own.name + ".partial")
        fetch = ["download", "--quiet", "--no-deps", "--only-binary=:all:", "-d", str(partial)]
        subprocess.run([sys.executable, "-m", "pip", *fetch, package], check=True)
        with zipfile.ZipFile(next(partial.glob("*.whl"))) as wheel:
            wheel.extractall(partial)
        partial.rename(own)
    return own


def all_graphs(outer: Any) -> Iterator[Any]:
    """Each graph comes after those within it."""
    for node in outer.node:
        for attribute in node.attribute:
            for inner in [*attribute.graphs, *[attribute.g] * attribute.HasField("g")]:
                yield from all_graphs(inner)
    yield outer


def all_nodes(model: Any) -> list[Any]:
    return [node for graph in all_graphs(model.graph) for node in graph.node]


def half_edges(model: Any) -> set[str]:
    """The names that a model states to be f16."""
    names: set[str] = set()
    for graph in all_graphs(model.graph):
        infos = [*graph.input, *graph.output, *graph.value_info]
        names.update(it.name for it in infos if it.type.tensor_type.elem_type == HALF)
    return names


def load(model: Path | bytes, optimised: bool = True) -> Any:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    if not optimised:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def load_rounding(path: Path) -> Any:
    """A session in which every f16 edge really is rounded to f16, as on a GPU.

    A CPU computes chains of f16 nodes in f32, which hides their overflows. It does not look through
    two copies in a row, so each such edge gets those.
    """
    model = onnx.shape_inference.infer_shapes(onnx.load(path))
    halves = half_edges(model)
    for graph in all_graphs(model.graph):
        for at in reversed(range(len(graph.node))):
            node = graph.node[at]
            for slot, name in enumerate(node.output):
                if name in halves and node.op_type != "Constant":
                    node.output[slot] = made = f"{name} made"
                    for source, copy in ((f"{name} copied", name), (made, f"{name} copied")):
                        graph.node.insert(
                            at + 1, onnx.helper.make_node("Identity", [source], [copy])
                        )
    return load(model.SerializeToString(), optimised=False)


def run(session: Any, feeds: Feeds) -> list[Any]:
    """Gives f16 to the inputs that take it."""
    halves = {it.name for it in session.get_inputs() if it.type == "tensor(float16)"}
    with np.errstate(over="ignore"):
        given = {
            name: it.astype(np.float16) if name in halves else it for name, it in feeds.items()
        }
    return list(session.run(None, given))


def is_valid(path: Path) -> bool:
    try:
        onnx.checker.check_model(path, full_check=True)
    except (onnx.checker.ValidationError, onnx.shape_inference.InferenceError):
        return False
    return True
