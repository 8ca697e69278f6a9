"""The host's connections to the brokers of its sites."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, Queue
from typing import Any

from pydantic import SecretStr

from pvedge.cli.shell import split_address
from pvedge.publish.publisher import site_broker
from pvedge.site import Site
from pvedge.weather.run import MALFORMED
from pvedge_bridge.mqtt import Connection
from pvedge_bridge.reading import DriverError
from pvedge_bridge.settings import Broker
from pvedge_trainer.records import Records

_MAX_MESSAGE_BYTES = 16 * 2**20
RETAINED_WAIT_S = 1.0


def host_broker(site: Site, address: str | None) -> Broker:
    """The site's broker. The host has a login of its own, given in the environment."""
    broker = site_broker(site) if site.mqtt or not address else Broker()
    changes: dict[str, Any] = dict(split_address(address)) if address else {}
    if username := os.environ.get("PVEDGE_MQTT_USERNAME"):
        password = SecretStr(os.environ.get("PVEDGE_MQTT_PASSWORD", ""))
        changes |= {"username": username, "password": password}
    return broker.model_copy(update=changes)


class Links:
    """One connection for each distinct broker, and one queue for all that arrives."""

    def __init__(self, sites: list[Site], address: str | None, stack: ExitStack) -> None:
        self._inbox: Queue[tuple[Site, str, Any]] = Queue()
        self._connections: dict[str, Connection] = {}
        self.failed: dict[str, str] = {}
        opened: dict[Broker, Connection | DriverError] = {}
        for site in sites:
            broker = host_broker(site, address)
            if broker not in opened:
                try:
                    connection = Connection(broker, max_message_bytes=_MAX_MESSAGE_BYTES).open()
                    opened[broker] = stack.enter_context(connection)
                except DriverError as error:
                    opened[broker] = error
            if isinstance(found := opened[broker], Connection):
                self._connections[site.id] = found
            else:
                self.failed[site.id] = str(found)
        self.sites = [site for site in sites if site.id not in self.failed]

    def follow(self, *leaves: str) -> None:
        for site in self.sites:
            for leaf in leaves:

                def queue(message: Any, site: Site = site, leaf: str = leaf) -> None:
                    self._inbox.put((site, leaf, message))

                self._connections[site.id].subscribe(site.topic(leaf), queue)

    def send(self, site: Site, leaf: str, payload: str | bytes) -> None:
        connection = self._connections[site.id]
        if not connection.publish(site.topic(leaf), payload, wait_s=60):
            raise DriverError(connection.problem or f"the broker did not take {site.topic(leaf)}")

    def messages(
        self, quiet_s: float, done: Callable[[], bool] = lambda: False, limit_s: float = 1e9
    ) -> Iterator[tuple[Site, str, Any]]:
        """Until `done`, the limit, or `quiet_s` with nothing but status, which is noted here."""
        end, heard = time.monotonic() + limit_s, time.monotonic()
        while not done() and (left := min(end, heard + quiet_s) - time.monotonic()) > 0:
            try:
                site, leaf, message = self._inbox.get(timeout=left)
            except Empty:
                return
            if leaf == "status":
                with suppress(*MALFORMED):
                    Records(site).note_status(json.loads(message.payload))
            yield site, leaf, message
            if leaf != "status" or message.retain:
                heard = time.monotonic()


@contextmanager
def linked(sites: list[Site], address: str | None = None) -> Iterator[Links]:
    with ExitStack() as stack:
        yield Links(sites, address, stack)
