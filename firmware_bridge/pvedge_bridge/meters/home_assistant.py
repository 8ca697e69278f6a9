"""A Home Assistant entity, by its REST API, in the unit that the entity states."""

from pvedge_bridge import settings, web
from pvedge_bridge.meters.values import Converter, at_path
from pvedge_bridge.reading import BadReply, Reading, Unreachable


class EntityMeter:
    def __init__(self, table: settings.HomeAssistant) -> None:
        self._table, self._converter = table, Converter()

    def read(self) -> Reading:
        table = self._table
        url = f"{table.url.rstrip('/')}/api/states/{table.entity}"
        reply = web.get(url, table.timeout_s, web.bearer(table.token))
        if reply.status == 404:
            raise BadReply(f"Home Assistant has no entity {table.entity}")
        entity = reply.checked().json()
        state = at_path(entity, "state")
        if state in ("unavailable", "unknown"):
            raise Unreachable(f"{table.entity} is {state} in Home Assistant")
        return self._converter.reading(
            state, str(at_path(entity, "attributes.unit_of_measurement"))
        )

    def close(self) -> None:
        """Each reading is its own request."""
