"""Of years of forecasts, the few rows that a history will look at, packed tightly."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from sys import intern
from typing import Any, cast

import numpy as np

from pvedge.arrays import Array
from pvedge.times import HOUR
from pvedge.weather.run import Run


class _Columns(Mapping[str, Array]):
    """One table. With an array for each column, a short run would be mostly overhead."""

    __slots__ = ("places", "table")

    def __init__(self, names: tuple[str, ...], table: Array) -> None:
        self.places, self.table = _places(names), table

    def __getitem__(self, name: str) -> Array:
        return self.table[self.places[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


@cache
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _part(run: Run, rows: slice) -> Run:
    table = np.array([column[rows] for column in run.values.values()], np.float32)
    values = cast(Any, _Columns(tuple(run.values), table))
    time, step, sky = run.time[rows].copy(), run.step[rows].copy(), run.sky and run.sky[rows]
    return replace(run, time=time, step=step, values=values, sky=sky and list(map(intern, sky)))


def thinned(runs: Iterable[Run], reaches: Mapping[int, int]) -> list[Run]:
    """`reaches`: the times from which the history will look ahead, and how many seconds far.

    Those views, and any from after the last run, give what all of `runs` would.
    """
    issues, kept = sorted(reaches), []
    waiting: dict[str, tuple[Run, int]] = {}
    for successor in runs:
        first_row = 0
        if successor.provider in waiting:
            run, its_first_row = waiting[successor.provider]
            seen_from = issues[slice(*(bisect_left(issues, r.issued) for r in (run, successor)))]
            until = max([successor.issued, *(issue + reaches[issue] for issue in seen_from)])
            end_row = int(run.time.searchsorted(max(until, successor.time[0]))) + 2
            replaced = _replaces(successor, run)
            kept.append(_part(run, slice(its_first_row, end_row if replaced else None)))
            # Hours that are over serve only where nothing had covered them.
            covered = run.time[0] <= successor.time[0] <= successor.issued <= run.time[-1]
            if covered and _is_whole(run):
                first_row = max(int(successor.time.searchsorted(successor.issued)) - 2, 0)
        waiting[successor.provider] = successor, first_row
    return kept + [_part(run, slice(first_row, None)) for run, first_row in waiting.values()]


def _is_whole(run: Run) -> bool:
    return bool(run.step[:-1].sum() == run.time[-1] - run.time[0])


def _replaces(successor: Run, run: Run) -> bool:
    longer = successor.time[-1] >= run.time[-1]
    return bool(longer and _is_whole(successor) and not _leaves_gaps(successor, run))


def _leaves_gaps(successor: Run, run: Run) -> bool:
    """Whether `run` has values for the time ahead that its successor lacks."""
    ahead = slice(run.time.searchsorted(max(successor.issued - HOUR, successor.time[0])), None)
    rows = successor.time.searchsorted(run.time[ahead], "right") - 1
    if not run.values.keys() <= successor.values.keys():
        return True
    lacking = np.isnan([successor.values[name] for name in run.values])
    if not lacking.any():
        return False
    return bool((lacking[:, rows] & ~np.isnan(list(run.values.values()))[:, ahead]).any())


def as_arrays(runs: list[Run]) -> dict[str, Any]:
    """For `pack`, of what `thinned` gave."""
    kinds = sorted({(run.provider, tuple(run.values)) for run in runs})
    tables = [cast(_Columns, run.values).table.T.ravel() for run in runs]
    return {
        "kinds": kinds,
        "runs": np.array(
            [(kinds.index((r.provider, tuple(r.values))), r.issued, len(r.time)) for r in runs]
        ),
        "times": np.hstack([np.zeros((2, 0), int), *([run.time, run.step] for run in runs)]),
        "values": np.concatenate([np.zeros(0, np.float32), *tables]),
        "sky": [run.sky for run in runs],
    }


def from_arrays(stored: dict[str, Any]) -> list[Run]:
    kinds = [(provider, tuple(names)) for provider, names in stored["kinds"]]
    (time, step), runs, row, cell = stored["times"], [], 0, 0
    for (kind, issued, count), sky in zip(stored["runs"].tolist(), stored["sky"]):
        provider, names = kinds[kind]
        table = stored["values"][cell : cell + count * len(names)].reshape(count, len(names)).T
        rows, values = slice(row, row + count), cast(Any, _Columns(names, table))
        runs.append(Run(provider, issued, time[rows], step[rows], values, sky))
        row, cell = rows.stop, cell + table.size
    return runs
