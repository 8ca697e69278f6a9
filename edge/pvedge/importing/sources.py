"""Any table file as a stream of rows: CSV, JSON, xlsx and Parquet."""

import csv
import io
import json
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pvedge.errors import InputError
from pvedge.files import detect_encoding, read_text

MAX_FILE_BYTES = 2**30
MAX_JSON_BYTES = 48 * 2**20
MAX_UNZIPPED_BYTES = 2**29
MAX_LINE_CHARACTERS = 100_000
_SAMPLE_BYTES = 2**18

Cell = str | float
"""A float where the format itself says that the cell is a number."""
Row = list[Any]


class Source(NamedTuple):
    rows: Iterator[Row]
    delimiter: str = ""
    unit: str | None = None
    """Stated for the whole file."""
    encoding: str = "utf-8"


def open_source(path: Path) -> Source:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES >> 20} MB; split it")
    with path.open("rb") as file:
        head = file.read(_SAMPLE_BYTES)
    if head.startswith(b"PK\3\4"):
        return Source(_guarded(_workbook_rows(path), "an xlsx workbook"))
    if head.startswith(b"PAR1"):
        return Source(_guarded(_parquet_rows(path), "a Parquet file"))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old Excel file; save it as .xlsx or CSV")
    encoding = detect_encoding(head)
    text = head.decode(encoding, errors="replace").lstrip("\ufeff")
    if not text.strip():
        raise InputError("it is empty")
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a CSV, JSON, xlsx or Parquet file")
    if text.lstrip()[0] == "{" or "".join(text[:200].split())[:2] in ("[{", "[[", "[]"):
        return _json_source(path)
    delimiter = _find_delimiter(text)
    return Source(
        _guarded(_csv_rows(path, encoding, delimiter), "CSV"), delimiter, encoding=encoding
    )


def _guarded(rows: Iterator[Row], kind: str) -> Iterator[Row]:
    try:
        yield from rows
    except InputError:
        raise
    except Exception as error:  # each reader has its own kinds
        raise InputError(f"it cannot be read as {kind}: {str(error)[:200]}") from None


def _find_delimiter(text: str) -> str:
    """The separator that splits most lines alike. A comma comes last: it may be a decimal."""
    lines = [line[:MAX_LINE_CHARACTERS] for line in text.splitlines()[:300] if line.strip()]
    if (declared := lines[0].strip('"').lower()).startswith("sep=") and len(declared) > 4:
        return declared[4]

    def agreement(delimiter: str) -> float:
        widths = Counter(len(next(csv.reader([line], delimiter=delimiter))) for line in lines)
        return sum(count for width, count in widths.items() if width > 1) / len(lines)

    shares = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    return next(d for d, share in shares.items() if share >= 0.7 * max(shares.values()))


def _csv_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    def lines(file: io.TextIOBase) -> Iterator[str]:
        while line := file.readline(MAX_LINE_CHARACTERS):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(f"a line is longer than {MAX_LINE_CHARACTERS:,} characters")
            yield line

    with path.open(encoding=encoding, errors="replace") as file:
        yield from csv.reader(lines(file), delimiter=delimiter, skipinitialspace=True)


def _cell(value: Any) -> Cell:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None or value != value else str(value)


def _workbook_rows(path: Path) -> Iterator[Row]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNZIPPED_BYTES:
            raise InputError(f"it unpacks to more than {MAX_UNZIPPED_BYTES >> 20} MB")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()
        # Cover and summary sheets are short.
        sheet = max(sheets, key=lambda one: sum(1 for _ in islice(one.values, 500)))
        for row in sheet.values:
            yield [_cell(value) for value in row]


def _parquet_rows(path: Path) -> Iterator[Row]:
    import fastparquet

    with path.open("rb") as file:
        for number, group in enumerate(fastparquet.ParquetFile(file).iter_row_groups()):
            table = group.reset_index(drop=group.index.dtype.kind != "M")
            if number == 0:
                yield [str(name) for name in table.columns]
            for first in range(0, len(table), 50_000):
                part = table.iloc[first : first + 50_000]
                columns = (_parquet_column(part[name]) for name in part.columns)
                yield from map(list, zip(*columns))


def _parquet_column(column: Any) -> list[Any]:
    if column.dtype.kind != "M":
        return [_cell(value) for value in column.to_numpy(object, na_value=None)]
    zone = "Z" if column.dt.tz else ""
    stamps = (column.dt.tz_convert(None) if zone else column).to_numpy("datetime64[s]").astype(str)
    return ["" if stamp == "NaT" else stamp + zone for stamp in stamps.tolist()]


def _json_source(path: Path) -> Source:
    text = read_text(path, MAX_JSON_BYTES)
    try:
        try:
            document = json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        tables = list(_json_tables(document, None))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {str(error)[:200]}") from None
    if not tables:
        raise InputError("its JSON holds no list of rows")
    rows, unit = max(tables, key=lambda table: len(table[0]))
    return Source(([_cell(value) for value in row] for row in rows), unit=unit)


def _json_tables(node: Any, unit: str | None) -> Iterator[tuple[list[Row], str | None]]:
    """Lists of records or of lists, objects of columns, and objects from time to value."""
    if isinstance(node, dict):
        unit = node["unit"] if isinstance(node.get("unit"), str) else unit
        columns = {key: value for key, value in node.items() if isinstance(value, list)}
        if len(columns) > 1 and len({len(column) for column in columns.values()}) == 1:
            yield [list(columns), *map(list, zip(*columns.values()))], unit
        elif len(node) > 1 and all(key[:4].isdigit() for key in node):
            yield [["time", "value"], *map(list, node.items())], unit
        for child in node.values():
            yield from _json_tables(child, unit)
    elif isinstance(node, list) and node:
        if all(isinstance(record, dict) for record in node):
            names = list(dict.fromkeys(key for record in node for key in record))[:200]
            yield [names, *([record.get(name) for name in names] for record in node)], unit
            for record in node[:20]:
                yield from _json_tables(record, unit)
        elif all(isinstance(record, list) for record in node):
            yield node, unit
