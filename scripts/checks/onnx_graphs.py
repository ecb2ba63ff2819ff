"""Converts small graphs on which a converter is apt to go wrong, and runs them before and after.

    python scripts/checks/onnx_graphs.py BINARY

Each output must be valid, and give what its input gave within 1%, with every f16 edge rounded.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx

from onnx_running import is_valid, load_rounding, run

# A graph that names one of these gets it as an initializer.
STORED = {
    "W": np.eye(32) / 2,
    "HUGE": np.eye(32) * 1e6,
    "TINY": np.eye(32) * 1e-9,
    "SPREAD": np.array([1e-8] + [1] * 1023).reshape(32, 32),
    "ODD": np.arange(4097, 6145, 2).reshape(32, 32),
}
F, H = "float[32, 32]", "float16[32, 32]"
BRANCHES = (
    "then_branch = t () => ({0} a) {{ a = {1} }}, else_branch = e () => ({0} b) {{ b = {1} }}"
)
TURN = f"body = turn (int64 i, bool go, {F} v) => (bool more, {F} w) {{ more = Identity(go)"
TWICE = "n = Constant <value = int64 {2}> ()"
FUNCTION = '<domain: "local", opset_import: ["" : 21]> f'

# The body of a graph from `x`, `c` and the stored tensors to `y`, and any function that it calls.
TO_HALF = {
    "a moved constant overflows": "{ k = Transpose(HUGE) p = MatMul(x, W) y = MatMul(p, k) }",
    "a moved constant underflows": "{ k = Identity(TINY) p = MatMul(x, W) y = MatMul(p, k) }",
    "a list overflows": "{ k = Constant <value_floats = [-1e9]> () y = Gemm(x, W, k) }",
    "a filling overflows": """{ s = Constant <value_ints = [32]> ()
        k = ConstantOfShape <value = float[1] {-1e9}> (s) y = Gemm(x, W, k) }""",
    "a branch's constant overflows": f"""{{ k = If(c) <{BRANCHES.format(F, "Identity(HUGE)")}>
        y = Gemm(x, W, k) }}""",
    "a divisor underflows": "{ p = MatMul(x, W) y = Div(p, SPREAD) }",
    "a logarithm's argument underflows": "{ k = Transpose(SPREAD) y = Log(k) }",
    "an angle leaves a branch": f"""{{ k = If(c) <{BRANCHES.format(F, "Identity(ODD)")}>
        y = Sin(k) }}""",
    "an angle enters a loop": f'{{ {TWICE} y = Loop(n, "", ODD) <{TURN} w = Sin(v) }}> }}',
    "an angle enters a function": f"{{ y = local.f(ODD) }} {FUNCTION} (a) => (b) {{ b = Sin(a) }}",
    "a table is rounded like integers": """{ n = Constant <value = int64 {4096}> ()
        k = CastLike(ODD, n) r = Sub(k, n) y = Cast <to = 1> (r) }""",
    "a table is compared": """{ k = Constant <value_float = 4097.0> () e = Equal(ODD, k)
        y = Cast <to = 1> (e) }""",
    "a branch's weight hides an input": f"""{{ y = If(c) <
        then_branch = t () => ({F} a) <{F} x = {{{", ".join("2" * 1024)}}}> {{ a = Neg(x) }},
        else_branch = e () => ({F} b) {{ b = Abs(W) }}> }}""",
}
TO_SINGLE = {
    "a loop's name hides a cast's input": f"""{{ {TWICE} v = Neg(x) k = Cast <to = 1> (v)
        s = Abs(k) r = Loop(n, "", s) <{TURN} w = Add(v, k) }}> y = Cast <to = 10> (r) }}""",
    "a call gives a type": f"""{{ k = local.f <T = 10> (x) y = Add(k, x) }}
        {FUNCTION} <T> (a) => (b) {{ b = Cast <to: int = @T> (a) }}""",
    "a default gives a type": f"""{{ k = local.f(x) y = Add(k, x) }}
        {FUNCTION} <T = 10> (a) => (b) {{ b = Cast <to: int = @T> (a) }}""",
    "a number is named like a type": f"""{{ y = local.f <precision = 10> (x) }}
        {FUNCTION} <precision> (a) => (b) {{ k = Constant <value_int: int = @precision> ()
        m = CastLike(k, a) b = Mul(a, m) }}""",
}


def check(binary: str, folder: Path, body: str, to: str) -> None:
    kind = F if to == "f16" else H
    header = '<ir_version: 10, opset_import: ["" : 21, "local" : 1]>'
    model = onnx.parser.parse_model(f"{header} g ({kind} x, bool c) => ({kind} y) {body}")
    for name, values in STORED.items():
        if name in body:
            model.graph.initializer.append(onnx.numpy_helper.from_array(np.float32(values), name))
    given, output = folder / "given.onnx", folder / "output.onnx"
    onnx.save(model, given)
    subprocess.run([binary, "convert", given, output, "--to", to, "--force", "--quiet"], check=True)
    assert is_valid(given) and is_valid(output)
    feeds = {"x": np.ones((32, 32), np.float32 if to == "f16" else np.float16), "c": np.array(True)}
    wanted, found = (run(load_rounding(path), feeds)[0] for path in (given, output))
    np.testing.assert_allclose(found, wanted, rtol=0.01)


def main(binary: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for to, cases in ("f16", TO_HALF), ("f32", TO_SINGLE):
            for name, body in cases.items():
                print(name, flush=True)
                check(binary, Path(scratch), body, to)
    print(f"ok: {len(TO_HALF) + len(TO_SINGLE)} graphs give what they gave")


if __name__ == "__main__":
    main(*sys.argv[1:])
