"""The functions on files and folders."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from . import _native
from ._errors import Report, deliver

if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence
    from concurrent.futures import Executor

    StrPath = str | os.PathLike[str]


class InspectOptions(TypedDict, total=False):
    """The options that say how to read, and what to convert by which rules."""

    source: Any
    source_endian: str
    rounding: str
    overflow: str
    nan: str
    keep: str | Sequence[str] | None
    only: str | Sequence[str] | None
    backend: str | None
    threads: int | None
    channels: str | None


class ConvertOptions(InspectOptions, total=False):
    """With those that say how to write."""

    target_endian: str
    force: bool
    skip_existing: bool
    sync: bool
    compression: str | None
    container: str | None


def convert_file(
    input: StrPath, output: StrPath, to: Any, **options: Unpack[ConvertOptions]
) -> Report:
    """Converts a checkpoint, a texture or a folder of them, as `halfcast convert` does.

    The options are the command's, and the report is what its `--json` prints. A file's output
    appears whole or not at all, even after Ctrl-C. Losses are warned of with `ConversionWarning`,
    and a failure raises `OSError` or `halfcast.Error`.
    """
    return deliver(_native.convert_path(input, output, {"to": to, **options}))


def convert_files(
    pairs: Iterable[tuple[StrPath, StrPath]],
    to: Any,
    *,
    executor: Executor | None = None,
    **options: Unpack[ConvertOptions],
) -> Report:
    """As `convert_file` for each pair of an input and an output, with one report for all.

    An `executor` gets a task for each file or shard, and its workers must see the same paths. A
    model's index is written last. If a file fails, the others are still converted, and the first
    failure is then raised with the `report` as its attribute.
    """
    # Workers may have another working directory.
    here = os.getcwd()
    paths = [(os.path.join(here, source), os.path.join(here, target)) for source, target in pairs]
    outputs = set()
    for _, target in paths:
        if (real := os.path.normcase(os.path.realpath(target))) in outputs:
            raise ValueError(f"{target} is the output of two inputs")
        outputs.add(real)

    arguments = {"to": to, **options}
    if executor is None:
        reports = [_native.convert_path(source, target, arguments) for source, target in paths]
    else:
        from ._executor import run

        reports = run(paths, arguments, executor)
    return deliver(_native.merge(reports))


def inspect(input: StrPath, to: Any = None, **options: Unpack[InspectOptions]) -> Report:
    """What a file or a folder holds, and what converting it would lose. Nothing is written.

    The result is what `halfcast inspect --json` prints.
    """
    return deliver(_native.inspect_path(input, {"to": to, **options}))
