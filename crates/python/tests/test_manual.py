"""Runs the Python examples of the manual, each as a program of its own."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGES = [
    Path(__file__).parents[3] / "docs" / name
    for name in ("python.md", "scaled.md", "checkpoints.md")
]
MANUAL = "".join(page.read_text("utf-8") for page in PAGES)
EXAMPLES = re.findall(r"^```python\n(.*?)^```$", MANUAL, re.M | re.S)


@pytest.mark.usefixtures("checkpoint", "model")
@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_prints_what_its_comments_say(example, tmp_path):
    for optional in "torch", "dask", "distributed":
        if optional in example and not importlib.util.find_spec(optional):
            pytest.skip(f"needs {optional}")
    (tmp_path / "example.py").write_text(example, "utf-8")
    command = [sys.executable, "example.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)
