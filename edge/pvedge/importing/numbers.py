"""A column of numbers. Whether its point or its comma is the decimal is settled at the end."""

import math
import re
from array import array

import numpy as np

from pvedge.arrays import Array
from pvedge.errors import InputError
from pvedge.importing.options import Decimal
from pvedge.importing.sources import Cell

_MISSING = {
    "", "-", "--", "---", "–", "—", "?", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none",
    "unavailable", "unknown", "inf", "-inf",
}  # fmt: skip
_NUMBER = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?)(([km]?)(wh?)|%|°c)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
_FULL_WIDTH = dict(zip("０１２３４５６７８９．，－", "0123456789.,-"))
_IGNORED = str.maketrans(_FULL_WIDTH | {"−": "-"} | dict.fromkeys(" \t\xa0\u202f\u2009'’\"="))
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}


def _read(text: str, decimal: str, grouping: str) -> float | None:
    whole, mark, rest = text.partition(decimal)
    if grouping in whole:
        if not _GROUPED[grouping].fullmatch(whole):
            return None
        whole = whole.replace(grouping, "")
    if grouping in rest or decimal in rest:
        return None
    return float(f"{whole}.{rest}" if mark else whole)


class NumberColumn:
    def __init__(self) -> None:
        self.unit: str | None = None
        """Where the cells carry one; their values are then in W or Wh."""
        self.fault: str | None = None
        """The first cell that is no number."""
        self._values = {"point": array("d"), "comma": array("d")}
        self._against: dict[str, str] = {}
        self._open_case: str | None = None

    def add(self, cell: Cell, line: int) -> None:
        point: float | None
        comma: float | None
        if not isinstance(cell, str) or (cell.isdecimal() and len(cell) < 300):
            point = comma = float(cell)
        elif (text := cell.translate(_IGNORED).lower()) in _MISSING:
            point = comma = math.nan
        else:
            point, comma = self._both_readings(text)
            if point is None and comma is None:
                self.fault = self.fault or f"line {line}: '{cell[:40]}' is not a number"
            elif point is None or comma is None:
                style = "point" if point is None else "comma"
                if style not in self._against:
                    self._against[style] = f"line {line} has '{cell[:40]}'"
            elif point != comma and not self._open_case:
                self._open_case = f"line {line}: '{cell[:40]}'"
        self._values["point"].append(math.nan if point is None else point)
        self._values["comma"].append(math.nan if comma is None else comma)

    def _both_readings(self, text: str) -> tuple[float | None, float | None]:
        found = _NUMBER.fullmatch(text)
        if not found:
            return None, None
        point, comma = _read(found[1], ".", ","), _read(found[1], ",", ".")
        if found[4]:
            self.unit, factor = found[4].capitalize(), _PREFIXES[found[3]]
            return point and point * factor, comma and comma * factor
        return point, comma

    @property
    def style(self) -> Decimal | None:
        """What this column's cells prove."""
        if len(self._against) != 1:
            return None
        return "comma" if "point" in self._against else "point"

    def values(self, given: Decimal | None, file_style: Decimal | None, delimiter: str) -> Array:
        if self.fault:
            raise InputError(self.fault)
        if given in self._against:
            raise InputError(f"{self._against[given]}, which does not fit --decimal {given}")
        if len(self._against) == 2:
            raise InputError(f"it mixes decimal signs: {' but '.join(self._against.values())}")
        style = given or self.style or file_style
        # Between commas, a point is a decimal point.
        if not style and self._open_case and (delimiter != "," or "," in self._open_case):
            raise InputError(
                f"{self._open_case} may hold decimals or thousands; add --decimal point or comma"
            )
        values = np.frombuffer(self._values[style or "point"], float)
        return np.where(np.isfinite(values), values, np.nan)
