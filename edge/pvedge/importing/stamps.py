"""A column of times in any usual spelling, read as it streams past."""

import re
from array import array
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from pvedge.arrays import Array
from pvedge.errors import InputError
from pvedge.importing.options import DateOrder
from pvedge.importing.sources import Cell
from pvedge.times import DAY, HOUR, SLOT, YEARS

_DATE = re.compile(
    r"(?:[^\W\d]+\.?,? +(?=\d{1,2}\D|[^\W\d]))??"
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.]) ?\d\d?\3 ?(?:\d{4}|\d\d)"
    r"|(?:19|20)\d{6}(?=[T _]|\d{4}|$)"
    r"|\d\d?(?:st|nd|rd|th)?\.?[- ][^\W\d]{3,9}\.?[-, ]+(?:\d{4}|\d\d)"
    r"|[^\W\d]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})"
)
_CLOCK = re.compile(
    r"(?:[T_, ]*(?:at |- )?(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?|(?= ?[AP]))"
    r" ?(?:([AP])\.?M\.?)?(?: Uhr)?)? *([A-Z]{1,5})? *(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_NO_OFFSET = 2**31 - 1
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569


@lru_cache(maxsize=100_000)
def _read_clock(text: str) -> tuple[int, int] | None:
    """Seconds into the day, and the offset from UTC."""
    found = _CLOCK.fullmatch(" ".join(text.split()))
    if not found:
        return None
    hour, minute, second, fraction, half, zone, sign, zone_hours, zone_minutes = found.groups("")
    hours = int(hour or 0) % 12 + 12 * (half.upper() == "P") if half else int(hour or 0)
    seconds = hours * HOUR + int(minute or 0) * 60 + int(second or 0)
    seconds += round(float("0" + fraction.replace(",", ".")))
    if seconds > DAY or int(minute or 0) > 59 or int(second or 0) > 60 or int(zone_hours or 0) > 14:
        return None
    if sign:
        return seconds, int(sign + "1") * (int(zone_hours) * HOUR + int(zone_minutes or 0) * 60)
    if zone.upper() in _ZONE_HOURS:
        return seconds, _ZONE_HOURS[zone.upper()] * HOUR
    # Other abbreviations are not unique; they are taken to name the local time.
    return seconds, _NO_OFFSET


def _from_number(number: float) -> str:
    """Unix time in seconds, milliseconds or finer, or a spreadsheet's day count."""
    if 25569 < number < 110_000:
        seconds = round((number - _SPREADSHEET_EPOCH_DAYS) * DAY)
        return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")
    for unit in (1, 1e3, 1e6, 1e9):
        if 6e8 < number / unit < 4e9:
            return datetime.fromtimestamp(round(number / unit), UTC).isoformat()
    return f"{number:.0f}" if 1e7 < number < 1e14 else ""


def split_stamp(cell: Cell) -> tuple[str, int, int] | None:
    """(date text, seconds, offset); None if this is no time."""
    text = cell.strip(" \t'\"=\xa0\ufeff") if isinstance(cell, str) else _from_number(cell)
    if text[:5].isdecimal() and re.fullmatch(r"\d{5}([.,]\d+)?|\d{9,10}(\.\d+)?|1\d{12}", text):
        text = _from_number(float(text.replace(",", ".")))
    found = _DATE.match(text)
    clock = found and _read_clock(text[found.end() :])
    return (found[1], *clock) if found and clock else None


def _read_date(text: str, order: DateOrder) -> int | None:
    """Days since 1970; None if there is no such date."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+", text)
    if len(parts) == 2:
        word = re.findall(r"[^\W\d]{3,}", text.lower())[0]
        month = next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, word)), 0)
        parts = [parts[1], str(month), parts[0]]
    elif len(parts[0]) != 4 and order != "ymd":
        parts = [parts[2], parts[1], parts[0]] if order == "dmy" else [parts[2], *parts[:2]]
    year, month, day = map(int, parts)
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - _EPOCH).days if year in YEARS else None
    except ValueError:
        return None


class StampColumn:
    def __init__(self) -> None:
        self._dates: dict[str, int] = {}
        self._date, self._seconds, self._offset = array("i"), array("i"), array("i")

    def add(self, cell: Cell) -> bool:
        stamp = split_stamp(cell)
        if stamp:
            self._date.append(self._dates.setdefault(stamp[0], len(self._dates)))
            self._seconds.append(stamp[1])
            self._offset.append(stamp[2])
        return stamp is not None

    @property
    def is_local(self) -> bool:
        return _NO_OFFSET in self._offset

    def _days(self, given: DateOrder | None) -> Array:
        texts = list(self._dates)
        orders: list[DateOrder] = [given] if given else ["dmy", "mdy"]
        readings = [[_read_date(text, order) for text in texts] for order in orders]
        valid = [np.array(days) for days in readings if None not in days]
        if not valid:
            bad = texts[min(readings, key=lambda days: days.count(None)).index(None)]
            raise InputError(f"'{bad}' is not a date between {YEARS[0]} and {YEARS[-1]}")
        if len(valid) == 1 or np.array_equal(valid[0], valid[1]) or "." in texts[0]:
            return valid[0]
        # Read the wrong way round, days that follow each other lie a month apart.
        following = [days for days in valid if len(days) > 1 and np.ptp(days) < 2 * len(days)]
        if len(following) == 1:
            return following[0]
        raise InputError(f"'{texts[0]}' may be day or month first; add --date-order dmy or mdy")

    def to_utc(self, zone: tzinfo, order: DateOrder | None, series: Array | None = None) -> Array:
        """Rows of one `series` that repeat a local hour in autumn are its second pass."""
        time = self._days(order)[np.frombuffer(self._date, np.int32)] * DAY
        time += np.frombuffer(self._seconds, np.int32)
        offset = np.frombuffer(self._offset, np.int32)
        if not self.is_local:
            return time - offset
        first, second = _local_offsets(time, zone)
        repeated = np.flatnonzero((first > second) & (offset == _NO_OFFSET))
        seen = set()
        for row in repeated if time[0] <= time[-1] else repeated[::-1]:
            key = (time[row], 0 if series is None else series[row])
            if key in seen:
                first[row] = second[row]
            seen.add(key)
        time -= np.where(offset == _NO_OFFSET, first, offset)
        return time


def _local_offsets(local: Array, zone: tzinfo) -> tuple[Array, Array]:
    """The offsets before and after a clock change; the same where there is none."""

    def offset(seconds: int, fold: int) -> int:
        moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
        return int(
            (moment.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()).total_seconds()
        )

    first_day = int(local.min()) // DAY
    days = range(first_day, int(local.max()) // DAY + 1)
    early = np.array([offset(day * DAY, 0) for day in days], np.int32)
    late = np.array([offset(day * DAY + DAY - 1, 1) for day in days], np.int32)
    row_day = (local // DAY - first_day).astype(np.int32)
    first = early[row_day]
    second = first.copy()
    # A change at midnight shows only against the day before.
    changing = (early != late) | (early != np.roll(late, 1))
    for row in np.flatnonzero(changing[row_day]):
        quarter = int(local[row]) // SLOT * SLOT
        first[row], second[row] = offset(quarter, 0), offset(quarter, 1)
    return first, second
