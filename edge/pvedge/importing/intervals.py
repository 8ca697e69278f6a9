"""From stamped values, even or uneven, to mean power over intervals."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pvedge.arrays import Array
from pvedge.errors import InputError
from pvedge.importing.options import Kind, Stamp
from pvedge.store.series import MAX_STEP, Rows
from pvedge.times import DAY, HOUR

_GRID_STEPS = np.array([60, 300, 600, 900, 1800, 3600])
_RUN = 4
BLOCK_ROWS = 200_000


def usual_step(time: Array) -> int | None:
    gaps, counts = np.unique(np.diff(time[:200_000]), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else None


def row_steps(time: Array, usual: int, longest: int = HOUR) -> Array:
    """Each row's length. A spacing counts once it repeats, so a gap is not a long row."""
    gap = np.minimum(np.diff(time, append=time[-1] + DAY), DAY).astype(np.int32)
    padded = np.append(gap, np.zeros(_RUN, np.int32))
    settled = np.all([padded[n : n + len(gap)] == gap for n in range(1, _RUN)], axis=0)
    settled &= (gap <= longest) & (np.isin(gap, _GRID_STEPS) | (gap % HOUR == 0) | (gap == usual))
    source = np.maximum.accumulate(np.where(settled, np.arange(len(gap), dtype=np.int32), -1))
    return np.minimum(np.where(source < 0, np.int32(usual), gap[source]), gap)


def looks_like_counter(value: Array) -> bool:
    """Energy per interval falls all afternoon; a counter falls only when it is reset."""
    change = np.diff(value[~np.isnan(value)])
    return bool((change > 0).sum() >= 2 and (change < 0).sum() < 0.25 * (change != 0).sum())


def counter_steps(time: Array, total: Array) -> tuple[Array, Array, Array]:
    """(start, length, energy) between readings. Dropouts and their rebounds book nothing."""
    time, total = time[~np.isnan(total)], total[~np.isnan(total)]
    rises = np.diff(total)
    if not (rises > 0).any():
        return time[:-1], np.diff(time), np.zeros(len(rises))
    big = 4 * np.quantile(rises[rises > 0], 0.9, method="lower")
    real = np.ones(len(total), bool)
    positive = np.flatnonzero(total > 0)
    for fall in np.flatnonzero(rises < 0):
        back = (
            fall + 2
            if total[fall + 1] > 0
            else np.append(positive, len(total))[np.searchsorted(positive, fall + 1)]
        )
        if back < len(total) and total[back] >= total[fall]:
            brief = time[back] - time[fall] <= 3 * HOUR
            real[fall + 1 : back] = not (brief or total[back] > big)
    time, total = time[real], total[real]
    energy, length = np.diff(total), np.diff(time)
    # After a reset the counter shows what came since; a jump beyond reason is a new meter.
    energy = np.where(energy < 0, total[1:], energy)
    reasonable = energy <= 10 * big * np.maximum(length / np.median(length), 1)
    return time[:-1], length, np.where(reasonable, energy, np.nan)


def on_grid(start: Array, length: Array, power: Array, step: int) -> Rows:
    """Means over the grid's intervals that are at least half covered."""
    known = ~np.isnan(power)
    start, length, power = start[known], length[known], power[known]
    if not len(start):
        return Rows.of([], step, 0)
    first, last = start // step, (start + length - 1) // step
    count = last - first + 1
    row = np.repeat(np.arange(len(start)), count)
    cell = first[row] + np.arange(len(row)) - (np.cumsum(count) - count)[row]
    inside = np.minimum((start + length)[row], (cell + 1) * step) - np.maximum(
        start[row], cell * step
    )
    cells, index = np.unique(cell, return_inverse=True)
    covered = np.bincount(index, inside)
    rows = Rows.of(cells * step, step, np.bincount(index, inside * power[row]) / covered)
    return rows.take(covered >= step / 2)


def to_rows(
    time: Array, value: Array, kind: Kind, stamp: Stamp, given_step: int | None, held: bool
) -> Rows:
    """`time` rises strictly. With `held`, as in Home Assistant, a zero lasts until the next row."""
    spaced = time[~np.isnan(value)] if held else time
    usual = given_step or usual_step(spaced)
    if usual is None:
        raise InputError("one row does not show how long it lasts; add --step SECONDS")
    if usual > MAX_STEP:
        coarse = (
            "daily totals"
            if usual < 2 * DAY and usual > 20 * HOUR
            else f"rows {usual / HOUR:g} hours apart"
        )
        raise InputError(
            f"it holds {coarse} only, which cannot train a forecast; export hourly or finer values"
        )
    if stamp == "end" and kind != "counter":
        mirrored = to_rows(-time[::-1], value[::-1], kind, "start", given_step, held)
        return Rows.of(-mirrored.time - mirrored.step, mirrored.step, mirrored.value).take(
            slice(None, None, -1)
        )

    even, grid = _spacing(spaced, usual)

    def convert(time: Array, value: Array) -> Rows:
        if kind == "counter":
            start, length, energy = counter_steps(time, value)
            bridged = (length <= max(HOUR, 2 * grid)) | (energy == 0) & (length <= DAY)
            return on_grid(start, length, np.where(bridged, energy * HOUR / length, np.nan), grid)
        if even and not held:
            length = row_steps(time, grid) if not given_step else np.full(len(time), given_step)
            rows = Rows.of(time, length, value * (HOUR / length) if kind == "energy" else value)
            return rows.take(~np.isnan(value))
        gap = np.diff(time, append=time[-1] + grid)
        longest = np.where(held & (value == 0), DAY, HOUR if held else 3 * grid)
        length = np.where(gap <= longest, gap, grid)
        return on_grid(time, length, value * HOUR / length if kind == "energy" else value, grid)

    return _in_blocks(convert, time, value)


def _spacing(time: Array, usual: int) -> tuple[bool, int]:
    """Whether the rows are evenly spaced, and the step to store them at."""
    gaps, counts = np.unique(np.diff(time), return_counts=True)
    if usual >= 5:
        regular, needed = (gaps % usual == 0) | np.isin(gaps, _GRID_STEPS), 0.95
    else:
        # Nearly any gap is a multiple of a few seconds.
        regular, needed = gaps == usual, 0.9
    if not len(gaps) or np.average(regular, weights=counts) > needed:
        return True, usual
    median = gaps[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
    return False, int(_GRID_STEPS[np.abs(np.log(_GRID_STEPS / median)).argmin()])


def _in_blocks(convert: Callable[[Array, Array], Rows], time: Array, value: Array) -> Rows:
    """Convert overlapping stretches, so that years of minutes need little working memory."""
    columns: list[list[Array]] = [[] for _ in Rows._fields]
    edges = [-np.inf, *time[BLOCK_ROWS::BLOCK_ROWS], np.inf]
    for number, (start, end) in enumerate(pairwise(edges)):
        first, overlap = number * BLOCK_ROWS, BLOCK_ROWS // 20
        near = slice(max(first - overlap, 0), first + BLOCK_ROWS + overlap)
        rows = convert(time[near], value[near])
        for parts, part in zip(columns, rows.take((rows.time >= start) & (rows.time < end))):
            parts.append(part)
    return Rows(*(np.concatenate(columns.pop(0)) for _ in Rows._fields))
