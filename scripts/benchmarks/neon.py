"""Estimates the throughput of the NEON loops with llvm-mca. These are models, not measurements.

    python scripts/benchmarks/neon.py

It needs what scripts/tools/cross-cargo needs, and Debian's llvm-19.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path

CORES = ["neoverse-n1", "neoverse-v2", "cortex-a55"]
ITERATIONS = 100
# Each loop's label, the pass that holds it, and the bytes of a value that it stores.
LOOPS = [
    ("f32 → f16", "Long<(Single, Half), false>", 2),
    ("f16 → f32", "Long<(Half, Single), false>", 4),
    ("f32 → f16, counting", "Fast<Single, Half, Nearest, false>", 2),
    ("f32 → bf16", "Long<(Single, Bf16), false>", 2),
    ("f64 → f16", "Fast<Double, Half, Nearest, false>", 2),
    ("f32 → 8 bits", "FastByAddition<Single, false>", 1),
    ("8 bits → f32", "Fast<Fp8, Single, Exact, false>", 4),
    ("f32 → FP8, by known scales", "Encode<Single, E4M3, true, false>", 1),
    ("`mxfp4` → bf16", "LookUp<32>", 2),
]


def pipe(command: list[str], text: str) -> str:
    return subprocess.run(command, input=text, capture_output=True, check=True, text=True).stdout


def assembly() -> str:
    cargo = [
        str(Path(__file__).parents[1] / "tools" / "cross-cargo"),
        "aarch64",
        "rustc",
        "--release",
    ]
    flags = ["--emit=asm", "-Csymbol-mangling-version=v0", "-Ccodegen-units=1"]
    with tempfile.TemporaryDirectory() as target:
        env = {**os.environ, "CARGO_TARGET_DIR": target}
        subprocess.run(
            [*cargo, "--quiet", "-p", "halfcast-kernels", "--", *flags], env=env, check=True
        )
        text = next(Path(target).rglob("halfcast_kernels*.s")).read_text()
    return re.sub(r"(\w+::)+(?=[A-Z])", "", pipe(["llvm-cxxfilt-19"], text))


def stored_bytes(lines: list[str]) -> int:
    stores = [line for line in lines if line.startswith("\tst") and "[sp" not in line]
    return 16 * sum(len(re.findall(r"\b[qv]\d+", line)) for line in stores)


def main_loop(text: str, name: str) -> list[str]:
    """Of the loops that can be run straight through, the shortest of those that store most."""
    body = text.split(f"\n<Neon as Isa>::enter::<{name}>:\n")[1].split(".cfi_endproc")[0]
    loop = r"^(?=(\.LBB\w+):\n((?:(?!\t(?:b|bl|ret)\s).*\n)*?\t(?:b\.\w+|cbn?z).*\1$))"
    loops = [match[2].splitlines() for match in re.finditer(loop, body, re.MULTILINE)]
    return max(loops, key=lambda lines: (stored_bytes(lines), -len(lines)))


def main() -> None:
    text = assembly()
    print(f"| Values a cycle | {' | '.join(CORES)} |\n|---|{'--:|' * len(CORES)}")
    for label, name, size in LOOPS:
        loop = main_loop(text, name)
        figures = []
        for core in CORES:
            mca = ["llvm-mca-19", "-mtriple=aarch64", f"-mcpu={core}", f"-iterations={ITERATIONS}"]
            cycles = int(pipe(mca, "\n".join(loop)).split("Total Cycles:")[1].split()[0])
            figures.append(f"{stored_bytes(loop) / size * ITERATIONS / cycles:.1f}")
        print(f"| {label} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
