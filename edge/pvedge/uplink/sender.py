"""Send one batch at a time, and forget it only when the host has confirmed it."""

import json
import time
from collections import deque
from typing import Any

from pvedge.site import Site
from pvedge.store import Store
from pvedge.store.journal import KINDS, Change
from pvedge.updates.bundle import digest
from pvedge.uplink.batch import build_batch
from pvedge_bridge.mqtt import Connection

BATCH_TOPIC, ACK_TOPIC = "up/batch", "up/ack"
_INTERVAL_S = 900
_CHANGES_PER_BATCH = 2000


def followed_kinds(site: Site) -> tuple[str, ...]:
    if not site.upload.enabled:
        return ()
    return tuple(kind for kind in KINDS if kind != "frames" or site.upload.frames)


class Sender:
    """A batch is retained, so the host finds it whenever it comes, and its answer asks for more."""

    def __init__(self, site: Site, connection: Connection) -> None:
        self._site, self._connection = site, connection
        self._answers: deque[Any] = deque(maxlen=100)
        self._waiting: tuple[bytes, list[Change]] | None = None
        self._next_at = 0.0
        connection.subscribe(site.topic(ACK_TOPIC), self._answers.append)

    def reconnected(self) -> None:
        self._next_at = 0.0

    def tick(self, store: Store) -> None:
        asked = False
        while self._answers:
            message = self._answers.popleft()
            try:
                answer = json.loads(message.payload)
                confirmed, asked = answer["id"], asked or bool(answer["more"])
            except (ValueError, KeyError, TypeError, RecursionError):
                continue
            if self._waiting and confirmed == digest(self._waiting[0]):
                store.journal.confirm(self._waiting[1])
                self._waiting = None
        if not asked and time.monotonic() < self._next_at:
            return
        if self._waiting is None or asked:
            changes = store.journal.pending(_CHANGES_PER_BATCH)
            more = len(changes) == _CHANGES_PER_BATCH
            self._waiting = build_batch(store, self._site.id, changes, more)[:2]
        elif self._next_at:
            return  # the broker holds it until the host comes
        if self._connection.publish(self._site.topic(BATCH_TOPIC), self._waiting[0]):
            self._next_at = time.monotonic() + _INTERVAL_S
