"""Holds the table of operators to ONNX's own definitions, in every opset.

python scripts/checks/onnx_operators.py
"""

import re
from pathlib import Path
from typing import Any

from onnx import defs

TABLE = Path(__file__).resolve().parents[2] / "crates/files/src/graphs/operators.rs"
ROW = re.compile(r'^ +\((\w+), (\w+), (\w+), (\w+), "([\w ]+)"\),$', re.MULTILINE)
BEFORE = re.compile(r'\("(\w+)", Trap::Before\((\d+)\)\)')
# The classes whose nodes may become half.
NARROWED = {"Product", "Layer", "Lookup", "Move", "Part", "Bounded"}


def slots(bits: str, formal: list[Any]) -> list[Any]:
    mask = 0xFF if bits == "ALL" else int(bits, 0)
    return [it for slot, it in enumerate(formal) if mask >> min(slot, 7) & 1]


def check(schema: Any, inputs: str, outputs: str, bf16: float) -> None:
    what = schema.name, schema.since_version
    changed = slots(inputs, schema.inputs) + slots(outputs, schema.outputs)
    variables = {it.type_str for it in changed}
    # Slots of one type variable change together.
    for other in [*schema.inputs, *schema.outputs]:
        is_changed = any(other.name == it.name for it in changed)
        assert is_changed or other.type_str not in variables, (what, other.name)
    assert all("tensor(float16)" in it.types for it in changed), (what, "has no f16")
    has_bf16 = all("tensor(bfloat16)" in it.types for it in changed)
    assert has_bf16 or schema.since_version < bf16, (what, "has no bf16")
    assert not has_bf16 or schema.since_version >= bf16, (what, "has bf16 already")


def main() -> None:
    schemas = [it for it in defs.get_all_schemas_with_history() if it.domain == ""]
    rows, checked = ROW.findall(TABLE.read_text()), 0
    names = [name for row in rows for name in row[4].split()]
    assert len(names) == len(set(names)) > 100, "an operator has two rows, or the table is unread"
    assert set(names) <= {it.name for it in schemas}, set(names) - {it.name for it in schemas}
    first = {name: int(opset) for name, opset in BEFORE.findall(TABLE.read_text())}
    schemas = [it for it in schemas if it.since_version >= first.get(it.name, 0)]
    for kind, inputs, outputs, bf16, own in rows:
        for schema in schemas:
            if kind in NARROWED and schema.name in own.split() and not schema.deprecated:
                check(schema, inputs, outputs, float("inf" if bf16 == "NEVER" else bf16))
                checked += 1
    print(f"ok {len(names)} operators, and {checked} versions of those that become half")


if __name__ == "__main__":
    main()
