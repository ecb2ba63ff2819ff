"""The functions on files and folders."""

from __future__ import annotations

import os
from collections import abc
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from . import _native
from ._errors import Report, Told, deliver

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from concurrent.futures import Executor

    StrPath = str | os.PathLike[str]


class InspectOptions(TypedDict, total=False):
    """The options that say how to read, and what to convert by which rules."""

    source: Any
    source_endian: str
    rounding: str
    overflow: str
    nan: str
    keep: str | Iterable[str] | None
    only: str | Iterable[str] | None
    backend: str | None
    threads: int | None
    container: str | None
    compression: str | None
    channels: str | None
    layer: str | None
    transfer: str | None
    all_images: bool
    mips: bool
    cube: bool
    prefilter: str | None
    flip_y: bool
    alpha_weighted: bool
    face_size: int | None
    quality: str | None
    scales: str | None
    layout: str | None
    activations: str | None
    scope: str | None
    keep_op: str | Iterable[str] | None
    keep_overflowing: bool
    dequantize: bool


class ConvertOptions(InspectOptions, total=False):
    """With those that say how to write."""

    target_endian: str
    force: bool
    skip_existing: bool
    update: bool
    sync: bool


def _arguments(to: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """With the globs as lists, since an iterator can be read only once and cannot be sent."""
    arguments = {"to": to, **options}
    for key in ("keep", "only", "keep_op"):
        globs = arguments.get(key)
        if isinstance(globs, abc.Iterable) and not isinstance(globs, str):
            arguments[key] = list(globs)
    return arguments


def convert_file(
    input: StrPath, output: StrPath, to: Any, **options: Unpack[ConvertOptions]
) -> Report:
    """Converts a checkpoint, a texture or a folder of them, as `halfcast convert` does.

    The options are the command's, and the report is what its `--json` prints. A file's output
    appears whole or not at all, even after Ctrl-C. Losses are warned of with `ConversionWarning`,
    and a failure raises `OSError` or `halfcast.Error`.
    """
    told = Told()
    return deliver(_native.convert_path(input, output, _arguments(to, options), told), told)


def _output_of(source: str, target: str) -> str:
    """A file whose output is a folder goes into it."""
    is_folder = os.path.isdir(target) or target.endswith(("/", os.sep))
    goes_in = is_folder and os.path.isfile(source)
    return os.path.join(target, os.path.basename(source)) if goes_in else target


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
    failure is then raised with the `report` as its attribute. No pair may replace another's input.
    """
    # Workers may have another working directory.
    here = os.getcwd()
    paths = [(os.path.join(here, source), os.path.join(here, target)) for source, target in pairs]
    outputs = set()
    for source, target in paths:
        output = _output_of(source, target)
        if (real := os.path.normcase(os.path.realpath(output))) in outputs:
            raise ValueError(f"{output} is the output of two inputs")
        outputs.add(real)
        exist = os.path.exists(source) and os.path.exists(output)
        if executor is not None and exist and os.path.samefile(source, output):
            raise ValueError(f"{source}: a task may run twice, so it cannot convert in place")

    arguments, told, reports = _arguments(to, options), Told(), []
    if len(paths) > 1:
        deliver(_native.check_independent(paths, arguments))
    if executor is None:
        for source, target in paths:
            reports.append(_native.convert_path(source, target, arguments, told))
    else:
        from ._executor import run

        reports = run(paths, arguments, executor, told)
    return deliver(_native.merge(reports), told)


def inspect(input: StrPath, to: Any = None, **options: Unpack[InspectOptions]) -> Report:
    """What a file or a folder holds, and what converting it would lose. Nothing is written.

    The result is what `halfcast inspect --json` prints.
    """
    return deliver(_native.inspect_path(input, _arguments(to, options)))
