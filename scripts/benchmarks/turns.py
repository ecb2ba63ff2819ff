"""Times rivals in turn in one process, so that a change in the machine's pace meets them alike."""

import statistics
import timeit
from collections.abc import Callable

Call = Callable[[], object]


def take_turns(calls: dict[str, Call], turns: int) -> dict[str, list[float]]:
    """Seconds for one call of each, in each turn. A sample lasts about 10 ms, or one call."""
    repeats = {
        name: max(1, int(0.01 / min(timeit.repeat(call, number=1, repeat=3))))
        for name, call in calls.items()
    }
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(turns):
        # In both orders, since a rival's threads may still spin when the next one starts.
        for name in list(calls)[:: -1 if turn % 2 else 1]:
            seconds[name].append(timeit.timeit(calls[name], number=repeats[name]) / repeats[name])
    return seconds


def ratio(ours: list[float], *rivals: list[float]) -> float:
    """How many times as fast as the better rival."""
    better = min(rivals, key=statistics.median)
    return statistics.median(theirs / mine for mine, theirs in zip(ours, better, strict=True))


def print_table(caption: str, columns: list[str], lines: list[str]) -> None:
    print(f"\n{caption}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", *lines, sep="\n")
