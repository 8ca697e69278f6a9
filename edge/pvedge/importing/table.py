"""Find the header and the time column under titles and unit rows, and read chosen columns."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from pvedge.arrays import Array
from pvedge.errors import InputError
from pvedge.importing.numbers import NumberColumn
from pvedge.importing.options import Decimal, Options
from pvedge.importing.sources import Row, Source
from pvedge.importing.stamps import StampColumn, split_stamp

MAX_ROWS = 12_000_000
MAX_CELLS = 40_000_000
_HEAD_ROWS = 200
_UNIT = re.compile(r"(?:^|[\s_(（\[/])([km]?wh?|w/m[2²]|watts?)\s*[)）\]]?\s*$", re.IGNORECASE)
_ANY_UNIT = re.compile(
    r"[(\[].*[)\]]|[km]?wh?|w/m[2²]|%|°c?|mm|hpa|m/s|utc|[dmyhs./: -]{6,}|", re.I
)
_TIME_NAME = re.compile(r"time|date|datum|zeit|changed|stamp|start|period|heure|fecha")
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?(Z|[+-][\d:]+)?", re.IGNORECASE)
_NOTE = re.compile(r"\W*(#|total|sum|gesamt|average|mean|totaal)", re.IGNORECASE)


def key_of(name: str) -> str:
    """A column's name in lower case, with underscores between its words."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def unit_in(text: str) -> str | None:
    if not (found := _UNIT.search(text)):
        return None
    spelled = found[1].lower()
    if spelled.startswith("w/m"):
        return "W/m2"
    return {"w": "W", "wh": "Wh", "kw": "kW", "kwh": "kWh", "mw": "MW", "mwh": "MWh"}.get(
        spelled, "W"
    )


def _texts(row: Row) -> list[str]:
    return [str(cell).strip(" \t\xa0\ufeff\x1a\0") for cell in row]


def _is_data(row: Row) -> bool:
    filled = sum(bool(text) for text in _texts(row))
    return filled > 1 and any(split_stamp(cell) for cell in row[:50])


def _is_unit_row(row: list[str]) -> bool:
    return sum(not _ANY_UNIT.fullmatch(cell) for cell in row[1:]) <= len(row) // 5


@dataclass
class Columns:
    """What one pass over the rows gathered."""

    stamps: dict[int, StampColumn]
    numbers: dict[int, NumberColumn]
    codes: dict[int, "array[int]"]
    labels: dict[int, dict[str, int]]
    notes: list[str] = field(default_factory=list)


class Table:
    def __init__(self, source: Source) -> None:
        self.source = source
        head = list(islice(source.rows, _HEAD_ROWS))
        first = self._first_data_row(head)
        self.sample = [row for row in head[first:] if _is_data(row)]
        self.names, self.units = self._header([_texts(row) for row in head[:first]])
        self.keys = [key_of(name) for name in self.names]
        self._rows: Iterator[tuple[int, Row]] = enumerate(
            chain(head[first:], source.rows), first + 1
        )
        self.time, self._clock = self._time_columns()

    @staticmethod
    def _first_data_row(head: list[Row]) -> int:
        """A title may hold a date too, but no header stands below the data."""
        data = [number for number, row in enumerate(head) if _is_data(row)]
        if not data:
            raise InputError("it has no rows with a time and a value")
        first = data[0]
        for number in range(first + 1, min(first + 15, data[-1])):
            texts = _texts(head[number])
            named = any(_TIME_NAME.search(text.lower()) for text in texts)
            is_new = texts not in [_texts(row) for row in head[:first]]
            if number not in data and named and is_new and sum(map(bool, texts)) > 1:
                return next(row for row in data if row > number)
        return first

    def _header(self, above: list[list[str]]) -> tuple[list[str], list[str | None]]:
        width = max(len(row) for row in self.sample)
        rows = [row + [""] * (width - len(row)) for row in above if any(row)]
        units = [row for row in rows[-2:] if _is_unit_row(row)]
        # The header names the most columns differently; device and type rows repeat themselves.
        titled = [row for row in rows if row not in units] or rows
        names = max(reversed(titled), key=lambda row: len(set(row) - {""}), default=[""] * width)
        if len(set(names) - {""}) < min(2, width - 1):
            names = [""] * width
        elif self.source.delimiter == ",":
            # Cells beyond the header are decimals that a comma has cut off.
            names = names[: max(len(row) for row in above)]
        names = [name or f"column {number + 1}" for number, name in enumerate(names)]
        stated = units[-1] if units else []
        stated = stated + [""] * (len(names) - len(stated))
        return names, [unit_in(name) or unit_in(unit) for name, unit in zip(names, stated)]

    def cells(self, column: int) -> list[str]:
        return [_texts(row)[column] for row in self.sample if column < len(row)]

    def _time_columns(self) -> tuple[int, int | None]:
        def holds_times(column: int) -> bool:
            found = [split_stamp(row[column]) for row in self.sample if column < len(row)]
            return self.keys[column] != "issued" and sum(map(bool, found)) > len(self.sample) / 2

        def rank(column: int) -> tuple[bool, ...]:
            key = self.keys[column]
            # A counter can look like a spreadsheet's day number.
            bare = all(re.fullmatch(r"[\d.,]*", cell) for cell in self.cells(column))
            is_end = bool(re.search("end|(^|_)to$", key))
            return key != "time", not _TIME_NAME.search(key), bare, is_end

        candidates = [column for column in range(len(self.names)) if holds_times(column)]
        if not candidates:
            raise InputError(f"none of its columns holds times: {', '.join(self.names)}")
        time = min(candidates, key=rank)
        clocks = (
            column
            for column in range(len(self.names))
            if (cells := self.cells(column)) and all(_CLOCK_ONLY.fullmatch(c) for c in cells[:5])
        )
        date_only = all(
            (split_stamp(row[time]) or (0, 0))[1] == 0 for row in self.sample if time < len(row)
        )
        return time, next(clocks, None) if date_only else None

    def value_columns(self) -> list[int]:
        taken = (self.time, self._clock)
        return [n for n in range(len(self.names)) if n not in taken and self.keys[n] != "issued"]

    def read(self, numbers: list[int], texts: list[int], stamps: list[int]) -> Columns:
        found = Columns(
            {column: StampColumn() for column in (self.time, *stamps)},
            {column: NumberColumn() for column in numbers},
            {column: array("i") for column in texts},
            {column: {} for column in texts},
        )
        times, width = found.stamps[self.time], len(self.names)
        limit = min(MAX_ROWS, MAX_CELLS // max(len(numbers), 1))
        stray: str | None = None
        for line, row in self._rows:
            if len(row) < width:
                row = row + [""] * (width - len(row))
            stamp = row[self.time]
            if self._clock is not None:
                stamp = f"{(split_stamp(stamp) or [stamp])[0]} {row[self._clock]}"
            if not times.add(stamp):
                stray = stray or self._stray(row, line)
                continue
            if stray:
                raise InputError(stray)
            if line > limit:
                raise InputError(f"it has more than {limit:,} rows; split it")
            if len(row) > width and any(_texts(row[width:])):
                raise InputError(
                    f"line {line} has more cells than the header; quote decimal commas"
                )
            for column, numbers_read in found.numbers.items():
                numbers_read.add(row[column], line)
            for column, labels in found.labels.items():
                found.codes[column].append(labels.setdefault(str(row[column]).strip(), len(labels)))
            for column in stamps:
                if not found.stamps[column].add(row[column]):
                    raise InputError(f"line {line}: '{str(row[column])[:40]}' is not a time")
        if stray:
            found.notes.append(f"left out the end of the file, from {stray}")
        return found

    def _stray(self, row: Row, line: int) -> str | None:
        """Why a row with no time cannot be passed over, if it cannot."""
        texts = _texts(row)
        first = next((text for text in texts if text), "")
        if not first or _NOTE.match(first) or texts[self.time] == self.names[self.time]:
            return None
        return f"line {line}: '{texts[self.time][:40]}' is not a time"

    def values(self, found: Columns, column: int, options: Options) -> Array:
        styles = {numbers.style for numbers in found.numbers.values()} - {None}
        style: Decimal | None = styles.pop() if len(styles) == 1 else None
        try:
            return found.numbers[column].values(options.decimal, style, self.source.delimiter)
        except InputError as error:
            raise InputError(f"column '{self.names[column]}', {error}") from None


def codes_of(found: Columns, column: int) -> Array:
    return np.frombuffer(found.codes[column], np.int32)
