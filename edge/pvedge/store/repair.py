"""Set a damaged store aside, and carry what is still readable into a new one."""

import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from pvedge.store import STORE_FILE, Store
from pvedge.times import FOREVER

_TIMED_TABLES = {"power": "time", "ghi": "time", "frames": "time", "weather": "issued"}


def repair(folder: Path) -> tuple[Path, int]:
    """Returns where the damaged file now is, and how many rows were saved."""
    names = (folder / f"store.damaged-{number}.sqlite" for number in count(1))
    damaged = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            (folder / f"{STORE_FILE}{suffix}").rename(f"{damaged}{suffix}")
    with Store(folder) as store, closing(sqlite3.connect(damaged)) as old, store.transaction():
        saved = 0
        with suppress(sqlite3.Error):
            # Lets SQLite open a file that has lost its end.
            old.execute("PRAGMA writable_schema = ON")
            old.execute("SELECT * FROM sqlite_master").fetchall()
            saved = sum(_copy(old, store, *pair, 0, FOREVER) for pair in _TIMED_TABLES.items())
            kept = old.execute("SELECT * FROM state WHERE key IN ('region', 'camera_since')")
            store.database.change("INSERT INTO state VALUES (?, ?)", kept.fetchall())
        store.power.summarise()
        store.weather.drop_unreadable()
    return damaged, saved


def _copy(old: sqlite3.Connection, store: Store, table: str, key: str, start: int, end: int) -> int:
    """Copy a span of time. Where reading fails, both halves of the rest are tried."""
    saved, budget, spans = 0, 20_000, [(start, end)]
    while spans and budget:
        start, end = spans.pop()
        query = f"SELECT {key}, * FROM {table} WHERE {key} >= ? AND {key} < ? ORDER BY {key}"
        try:
            for row in old.execute(query, (start, end)):
                marks = ", ".join("?" * (len(row) - 1))
                saved += store.database.change(
                    f"INSERT OR IGNORE INTO {table} VALUES ({marks})", [row[1:]]
                )
                start = row[0] if isinstance(row[0], int) and start <= row[0] < end else start
        except sqlite3.DatabaseError:
            budget -= 1
            if end - start > 600:
                spans += [((start + end) // 2, end), (start, (start + end) // 2)]
    return saved
