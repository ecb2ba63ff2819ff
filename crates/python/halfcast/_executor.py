"""Hands the tasks of conversions to an executor, a file each, and gathers their reports."""

import json
import os
from concurrent.futures import Executor, Future
from typing import Any

from . import _native
from ._errors import Told


def run(
    pairs: list[tuple[str, str]], options: dict[str, Any], executor: Executor, told: Told
) -> list[str]:
    """Returns the report of each pair, as JSON, as a run on one machine has it."""
    plans = [_native.plan(source, target, options) for source, target in pairs]
    told([sentence for planned, _, _ in plans for sentence in json.loads(planned)["warnings"]], 4)
    # Dask reuses the result of a call with equal arguments, though the files may have changed.
    nonce = os.urandom(16).hex()
    submitted: list[Future[str]] = []

    def submit(task: str) -> Future[str]:
        submitted.append(executor.submit(convert_task, task, options, nonce))
        return submitted[-1]

    try:
        firsts = [[submit(task) for task in tasks] for _, tasks, _ in plans]
        reports, lasts = [], []
        for (planned, _, last), futures in zip(plans, firsts, strict=True):
            done = [future.result() for future in futures]
            reports.append([planned, *done])
            # An index would make a model that lacks a shard look whole.
            whole = not any(json.loads(report)["errors"] for report in done)
            lasts.append([submit(task) for task in last if whole])
        for gathered, futures in zip(reports, lasts, strict=True):
            gathered.extend(future.result() for future in futures)
    except BaseException:
        for future in submitted:
            future.cancel()
        raise
    return [_native.merge(gathered) for gathered in reports]


def convert_task(task: str, options: dict[str, Any], _nonce: str) -> str:
    """What a worker runs."""
    return _native.run_task(task, options)
