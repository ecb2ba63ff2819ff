"""Tries what scripts/tools/package built, as a user with no compiler would.

    python scripts/checks/packages.py FOLDER [MODEL.safetensors]

The wheel goes into a new environment, with nothing else on the path. Its command and the archive's
must then give the bits that NumPy gives. On Linux it needs auditwheel.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

SAMPLE = Path(__file__).resolve().parents[2] / "examples" / "tiny.safetensors"
COMPARE = """
import sys, halfcast, numpy as np
from safetensors.numpy import load_file
old, new = map(load_file, sys.argv[1:])
assert old.keys() == new.keys()
floats = {name: it for name, it in old.items() if it.dtype == np.float32}
assert floats
for name, values in floats.items():
    wanted = np.where(np.isfinite(values), values.clip(-65504, 65504), values).astype(np.float16)
    assert np.array_equal(new[name], wanted, equal_nan=True), name
print("halfcast", halfcast.__version__, "gave NumPy's values for", len(floats), "tensors")
"""


def main(folder: str, model: str | Path = SAMPLE) -> None:
    (wheel,) = Path(folder).glob("*.whl")
    (archive,) = Path(folder).glob("*.zip" if os.name == "nt" else "*.tar.gz")
    if sys.platform == "linux":
        shown = subprocess.check_output(
            [sys.executable, "-m", "auditwheel", "show", wheel], text=True
        )
        assert 'tag: "manylinux_2_17_' in " ".join(shown.split()), shown
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        venv.create(root / "venv", with_pip=True)
        programs = root / "venv" / ("Scripts" if os.name == "nt" else "bin")

        def run(*line: str | Path) -> None:
            subprocess.run(line, env=os.environ | {"PATH": str(programs)}, check=True)

        run(programs / "pip", "install", "--quiet", "--only-binary=:all:", wheel, "safetensors")
        shutil.unpack_archive(archive, root / "archive")
        for place in programs, *(root / "archive").iterdir():
            output = root / "half.safetensors"
            run(place / "halfcast", "convert", model, output, "--to", "f16", "--force")
            run(programs / "python", "-c", COMPARE, model, output)


if __name__ == "__main__":
    main(*sys.argv[1:])
