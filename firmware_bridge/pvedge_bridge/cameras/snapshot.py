"""A network camera's snapshot address, with basic or digest login."""

from pvedge_bridge import settings, web
from pvedge_bridge.cameras.picture import MAX_IMAGE_BYTES, Picture


class SnapshotCamera:
    def __init__(self, table: settings.Snapshot) -> None:
        self._table = table

    def capture(self) -> Picture:
        table = self._table
        reply = web.get(table.url, table.timeout_s, login=table.login, limit=MAX_IMAGE_BYTES)
        return Picture(reply.checked().body)
