"""Compares the public surface with its snapshot, docs/surface.txt.

    python scripts/checks/surface.py HALFCAST [--update]

It needs the Python package installed. New lines are added with --update. A released line may grow,
as by a variant or a keyword, and it fails if one has gone or lost a word.
"""

import argparse
import dataclasses
import difflib
import html
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SNAPSHOT = ROOT / "docs" / "surface.txt"
RELEASES = "5a73d20", "75df6d4"
# Traits that a compiler version adds by itself, and that no program names.
UNSTABLE_TRAITS = re.compile(r"\b(Freeze|UnsafeUnpin|StructuralPartialEq|TrivialClone)\b")


def output(*command: str | Path, **environment: str) -> str:
    env = {**os.environ, **environment}
    done = subprocess.run(command, cwd=ROOT, env=env, check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout


def plain(markup: str) -> str:
    markup = re.sub(r'<summary.*?</summary>|<a href="#" class="tooltip".*?</a>', "", markup)
    text = html.unescape(re.sub(r"<[^>]+>", "", markup.replace("<div", " <div")))
    return " ".join(text.split()).replace("( ", "(").replace(", )", ")")


def rust() -> Iterator[str]:
    crates = ["-p", "halfcast", "-p", "halfcast-files"]
    output("cargo", "doc", "--quiet", "--no-deps", *crates, RUSTDOCFLAGS="-D warnings")
    docs = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "doc"
    for crate in ["halfcast", "halfcast_files"]:
        for name in re.findall(
            r'<li><a href="(\w+\.\w+\.html)"', (docs / crate / "all.html").read_text()
        ):
            label = f"rust {crate}::{name.split('.')[1]}"
            if name in ("struct.f16.html", "struct.bf16.html"):
                yield f"{label}: from the crate half"
                continue
            page = (docs / crate / name).read_text().split('id="blanket-implementations"')[0]
            inherent = page.split('id="trait-implementations"')[0]
            found = re.findall(r'<pre class="rust item-decl">(.*?)</pre>', page, re.DOTALL)
            found += re.findall(r'<h4 class="code-header">(.*?)</h4>', inherent, re.DOTALL)
            yield from (f"{label}: {plain(markup)}" for markup in found)
            headers = map(plain, re.findall(r'<h3 class="code-header">(.*?)</h3>', page, re.DOTALL))
            impls = [
                re.sub(rf"^impl\S* | for {name.split('.')[1]}$", "", it)
                for it in headers
                if " for " in it
            ]
            if traits := sorted(it for it in impls if not UNSTABLE_TRAITS.search(it)):
                yield f"{label}: implements {', '.join(traits)}"


def flags(halfcast: str) -> Iterator[str]:
    commands = output(halfcast, "-h").split("Commands:")[1].split("Options:")[0]
    for command in sorted(set(re.findall(r"^  (\w+)", commands, re.MULTILINE)) - {"help"}):
        text = output(halfcast, command, "-h")
        for entry in re.split(r"\n(?=  +(?:-\w, )?--|  [<\[][A-Z])", text)[1:]:
            name = re.match(r" *(?:-\w, )?(\S+(?: <\S+>)?)", entry)
            words = " ".join(entry.split())
            values = re.findall(r"\[(?:possible values: [^\]]*|default: \S*)\]", words)
            # Where the values are many, the help lists them in groups.
            if groups := re.findall(r" - [a-z, ]+: ([\w-]+(?:, [\w-]+)*)", words):
                values.append(f"[possible values: {', '.join(groups)}]")
            yield " ".join(["command", command, name[1] if name else "", *values])


def keys(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, member in value.items():
            yield f"{path}.{key}"
            yield from keys(member, f"{path}.{key}")
    elif isinstance(value, list):
        for member in value:
            yield from keys(member, f"{path}[]")


def json_keys(halfcast: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as work:
        model = Path(work, "model")
        model.mkdir()
        (model / "good.safetensors").write_bytes((ROOT / "examples/tiny.safetensors").read_bytes())
        (model / "bad.npy").write_bytes(b"")
        for command, *arguments in [
            ["convert", str(model), f"{work}/half", "--to", "f16"],
            ["inspect", str(model), "--to", "f16"],
            ["bench", "--pair", "f32:f16", "--size", "1Ki", "--time", "0.1"],
            ["info"],
        ]:
            done = subprocess.run(
                [halfcast, command, *arguments, "--json"], capture_output=True, check=False
            )
            yield from sorted(set(keys(json.loads(done.stdout), f"json {command} ")))


def python() -> Iterator[str]:
    package = importlib.import_module("halfcast")
    for name in sorted(package.__all__):
        member = getattr(package, name)
        if inspect.isclass(member):
            fields = (
                [it.name for it in dataclasses.fields(member)]
                if dataclasses.is_dataclass(member)
                else []
            )
            names = sorted({*fields, *(it for it in vars(member) if not it.startswith("_"))})
            base = member.__mro__[1].__name__
            yield f"python class {name}({base}): {', '.join(names)}".rstrip()
        elif callable(member):
            signature = inspect.signature(member)
            bare = [it.replace(annotation=it.empty) for it in signature.parameters.values()]
            yield f"python {name}{inspect.Signature(bare)}"
        else:
            yield f"python {name}"
    for options in package._files.InspectOptions, package._files.ConvertOptions:
        yield f"python keywords {options.__name__}: {', '.join(sorted(options.__annotations__))}"


def c() -> Iterator[str]:
    header = (ROOT / "crates/capi/include/halfcast.h").read_text()
    header = re.sub(r"/\*.*?\*/|//[^\n]*", "", header, flags=re.DOTALL).replace("\\\n", "")
    yield from (
        f"c {' '.join(it.split())}"
        for it in re.findall(r"^#define HALFCAST_\w+ .*", header, re.MULTILINE)
    )
    code = re.sub(r'^#.*|^extern "C" \{|^\} *$', "", header, flags=re.MULTILINE)
    yield from (f"c {' '.join(it.split())}" for it in code.split(";") if it.strip())


def lost(lines: list[str], release: str) -> list[str]:
    """The released lines whose words are not all, and in their order, in one of today's."""
    command = ["git", "show", f"{release}:docs/surface.txt"]
    released = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    if released.returncode:
        print(f"skipped: the names of release {release}, which is not in this checkout's history")
    today = [re.findall(r"[\w-]+", line) for line in lines]

    def holds(words: list[str], old: list[str]) -> bool:
        rest = iter(words)
        return words[:2] == old[:2] and all(word in rest for word in old)

    return [
        line
        for line in released.stdout.splitlines()
        if not any(holds(words, re.findall(r"[\w-]+", line)) for words in today)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("halfcast", type=os.path.abspath)
    parser.add_argument("--update", action="store_true")
    args = parser.parse_args()
    lines = [*rust(), *flags(args.halfcast), *json_keys(args.halfcast), *python(), *c()]
    if args.update:
        SNAPSHOT.write_text("\n".join(lines) + "\n")
    changes = list(
        difflib.unified_diff(
            SNAPSHOT.read_text().splitlines(), lines, "snapshot", "now", lineterm="", n=0
        )
    )
    changes += [f"released, and gone: {line}" for it in RELEASES for line in lost(lines, it)]
    print("\n".join(changes) or f"the surface is as in its snapshot: {len(lines)} lines")
    return 1 if changes else 0


if __name__ == "__main__":
    sys.exit(main())
