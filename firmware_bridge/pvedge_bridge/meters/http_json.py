"""A number in the JSON at any web address."""

from pvedge_bridge import settings, web
from pvedge_bridge.meters.values import Converter, at_path
from pvedge_bridge.reading import Reading


class JsonMeter:
    def __init__(self, table: settings.HttpJson) -> None:
        self._table, self._converter = table, Converter(table.scale)

    def read(self) -> Reading:
        table = self._table
        reply = web.get(table.url, table.timeout_s, web.bearer(table.token), table.login)
        return self._converter.reading(
            at_path(reply.checked().json(), table.path), table.value_unit
        )

    def close(self) -> None:
        """Each reading is its own request."""
