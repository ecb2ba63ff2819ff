"""Turns the errors and warnings of a report into Python's."""

import errno
import json
import re
import sys
import warnings
from typing import Any

from ._native import printable

Report = dict[str, Any]


class Error(Exception):
    """A file is `invalid` or `unsupported`, or has an `overflow` that was to be an error."""

    kind: str
    """One of those three words."""
    file: str
    """The file's path."""
    report: Report
    """What was done in all, with every failure in its `errors`."""


class ConversionWarning(UserWarning):
    """Converting a file lost something, or did something that may surprise."""


class Told:
    """Warns of what is known before anything is written, and remembers that it has."""

    def __init__(self) -> None:
        self.sentences: set[str] = set()

    def __call__(self, sentences: list[str], stacklevel: int = 3) -> None:
        self.sentences.update(sentences)
        for sentence in sentences:
            warnings.warn(sentence, ConversionWarning, stacklevel=stacklevel)


def deliver(text: str, told: Told | None = None) -> Report:
    """Returns a report from its JSON, once it has warned and unless it lists an error."""
    report: Report = json.loads(text)
    for sentence in report["warnings"]:
        if told is None or sentence not in told.sentences:
            warnings.warn(sentence, ConversionWarning, stacklevel=3)
    if not report["errors"]:
        return report
    first, *others = map(_exception, report["errors"])
    if others:
        first.add_note(f"{len(others)} more failed, next {others[0]}; see this error's report")
    vars(first)["report"] = report
    raise first


def _exception(error: dict[str, Any]) -> Exception:
    kind, file, code = error["kind"], error["file"], error["os_error"]
    message = printable(error["message"])
    if code is not None:
        message = re.sub(r" \(os error \d+\)$", "", message)
        return OSError(code, message, file, code if sys.platform == "win32" else None)
    if kind == "exists":
        return FileExistsError(errno.EEXIST, message, file)
    text = f"{printable(file)}: {message}" if file else message
    if kind in ("io", "closed-pipe"):
        return OSError(text)
    if kind == "usage":
        return ValueError(text)
    ours = Error(text)
    ours.kind, ours.file = kind, file
    return ours
