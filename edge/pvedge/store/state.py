"""Small named values."""

import json
from typing import Any

from pvedge.store.database import Database


class State:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get_bytes(self, key: str) -> bytes | None:
        return self._database.value("SELECT value FROM state WHERE key = ?", (key,))

    def put_bytes(self, key: str, value: bytes) -> None:
        self._database.change("INSERT OR REPLACE INTO state VALUES (?, ?)", [(key, value)])

    def get(self, key: str, default: Any = None) -> Any:
        try:
            return json.loads(self.get_bytes(key) or b"")
        except ValueError:
            return default

    def put(self, key: str, value: Any) -> None:
        self.put_bytes(key, json.dumps(value).encode())

    def delete(self, key: str) -> None:
        self._database.change("DELETE FROM state WHERE key = ?", [(key,)])
