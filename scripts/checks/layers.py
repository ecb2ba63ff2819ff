"""Fails if a crate's modules import each other in a circle, or against the order of its layers, or
if a module does two things that belong apart.

python scripts/checks/layers.py
"""

import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]
ROOT = Path(__file__).resolve().parents[2]
# A folder may import only those after it. The crate's loose files come last of all.
LAYERS = {
    "kernels/src": ["dispatch", "loops", "strided", "integers", "quantised", "formats", "isa"],
    "crates/files/src": [
        *["jobs", "models", "graphs", "tensors", "textures", "formats"],
        *["io", "results", "request", "values", "support"],
    ],
}
# What a module of the files crate does, told by what it mentions.
DOES = {
    "reads the options": r"\brequest\s*\.options\b",
    "opens a container": r"\bSource\b(?s:.*)\bFileType \{|\bFileType \{(?s:.*)\bSource\b",
    "converts or reports": r"\b(Options|Request|Converter|Caster|Report)\b",
    "converts": r"\bCaster\b",
    "touches the disk": r"\b(Source|Sink|File::\w+|fs::\w+|Document::read|summary::\w+)\b"
    r"|\.(exists|is_file|is_dir|metadata|read_dir|canonicalize)\(\)",
}
# No module does both of a pair. So decisions are tested without files, and containers know no rule.
APART = [
    ("reads the options", "touches the disk"),
    ("reads the options", "converts"),
    ("opens a container", "converts or reports"),
]


def code_of(path: Path) -> str:
    """Without comments, strings or the tests at its end."""
    text = re.split(r"#\[cfg\((?:all\()?test", path.read_text())[0]
    # A module within a file takes the file's own names so.
    text = text.replace("use super::*;", "")
    return re.sub(r"""'(?:\\.|[^'\\])'|"(?:\\.|[^"\\])*"|//[^\n]*""", "", text, flags=re.DOTALL)


def expand(tree: str) -> Iterator[Module]:
    """The paths of `a::{b, c::{d, e}}`."""
    while (inner := re.search(r"([\w:]*)\{([^{}]*)\}", tree)) is not None:
        paths = ",".join(inner[1] + part.strip() for part in inner[2].split(",") if part.strip())
        tree = tree[: inner.start()] + paths + tree[inner.end() :]
    for path in tree.split(","):
        yield tuple(path.split(" as ")[0].strip().split("::"))


def imports(crate: Path) -> Iterator[tuple[Module, Module]]:
    """Each module, with each one that defines something that it uses."""
    code = {
        tuple(
            part
            for part in path.relative_to(crate).with_suffix("").parts
            if part not in ("mod", "lib")
        ): code_of(path)
        for path in crate.rglob("*.rs")
    }

    def absolute(module: Module, path: Module) -> Module | None:
        if path[0] == "crate":
            return path[1:]
        ups = path.count("super")
        is_ours = ups > 0 or path[0] == "self" or (*module, path[0]) in code
        return (
            (*module[: len(module) - ups], *(it for it in path[ups:] if it != "self"))
            if is_ours
            else None
        )

    # A name that a `mod.rs` or `lib.rs` only passes on belongs to the module that defines it.
    passed_on: dict[Module, Module] = {}
    used: list[tuple[Module, Module]] = []
    for module, text in code.items():
        has_children = any(other[:-1] == module for other in code if other)
        for tree in re.findall(r"\buse ([^;<]+);", text):
            for path in filter(None, (absolute(module, it) for it in expand(tree))):
                if has_children and path[: len(module)] == module:
                    passed_on[(*module, path[-1])] = path
                else:
                    used.append((module, path))
        for inline in re.findall(r"\b\w+(?:::\w+)+", re.sub(r"\buse [^;<]+;", "", text)):
            used.extend((module, it) for it in [absolute(module, tuple(inline.split("::")))] if it)

    for module, path in used:
        while True:
            owner = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in code)
            if (name := path[: len(owner) + 1]) not in passed_on or name == owner:
                break
            path = passed_on[name]
        if owner != module:
            yield module, owner


def faults(crate: Path) -> Iterator[str]:
    name = crate.relative_to(ROOT).as_posix()
    layers = LAYERS.get(name, [])
    graph: dict[str, set[str]] = defaultdict(set)
    for user, used in imports(crate):
        # Where the two part, each stands for all that is below it.
        shared = next(at for at in range(len(user) + 1) if user[: at + 1] != used[: at + 1])
        graph["::".join(user[: shared + 1]) or "lib"].add("::".join(used[: shared + 1]) or "lib")
        ranks = [[*layers, it[0]].index(it[0]) if it else -1 for it in (user, used)]
        if layers and ranks[1] < ranks[0]:
            yield f"{name}: {'::'.join(user)} imports {'::'.join(used)}, which is above it"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as circle:
        yield f"{name}: a circle of imports: {' → '.join(reversed(circle.args[1]))}"
    for path in crate.rglob("*.rs") if name == "crates/files/src" else []:
        does = {what: re.search(words, code_of(path)) for what, words in DOES.items()}
        # All the parts of a container's module count as that module.
        is_container = "formats" in path.relative_to(crate).parts
        for one, other in APART:
            if (does[one] or (is_container and one == "opens a container")) and (it := does[other]):
                yield f"{path.relative_to(ROOT).as_posix()} {one}, and also {other}: {it[0]}"


def main() -> int:
    crates = [ROOT / "src", ROOT / "kernels/src", *sorted(ROOT.glob("crates/*/src"))]
    found = sorted({fault for crate in crates for fault in faults(crate)})
    print("\n".join(found) or f"imports run one way in all {len(crates)} crates")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
