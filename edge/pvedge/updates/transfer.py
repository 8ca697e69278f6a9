"""A bundle over MQTT: a retained offer, and retained chunks that the device pulls.

The broker holds them for a device that is offline. Chunks are kept on disk as they arrive, so a
transfer resumes after a restart. Nothing here is trusted: the signature is checked afterwards.
"""

import json
import shutil
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from pvedge.files import write_atomically
from pvedge.site import Site
from pvedge.updates import refusals
from pvedge.updates.bundle import check_size, digest
from pvedge_bridge.mqtt import Connection

OFFER_TOPIC, RESULT_TOPIC, CHUNK_TOPIC = "update/offer", "update/result", "update/chunk/{}"
CHUNK_BYTES = 256 * 2**10
_WINDOW = 4
_PATIENCE_S = 30

Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Offer(BaseModel):
    format: int = 1
    sha256: Digest
    size: int = Field(gt=0)
    chunks: list[Digest]


def split(content: bytes) -> tuple[Offer, list[bytes]]:
    chunks = [content[at : at + CHUNK_BYTES] for at in range(0, len(content), CHUNK_BYTES)]
    return Offer(sha256=digest(content), size=len(content), chunks=[*map(digest, chunks)]), chunks


class Download:
    """One offer's chunks on disk."""

    def __init__(self, folder: Path, offer: Offer) -> None:
        if offer.format > 1:
            raise refusals.NewerFormat(f"the offer has format {offer.format}; upgrade pvedge")
        check_size(offer.size)
        if len(offer.chunks) != -(-offer.size // CHUNK_BYTES):
            raise refusals.Malformed("the offer's chunks do not match its size")
        self.offer, self.file = offer, folder / "bundle.pvb"
        self._folder = folder
        wanted = set(offer.chunks)
        for path in folder.glob("*"):
            if path.name not in wanted or digest(path.read_bytes()) != path.name:
                path.unlink()
        self.missing = [n for n, name in enumerate(offer.chunks) if not (folder / name).exists()]

    def add(self, number: int, chunk: bytes) -> bool:
        """Keep a chunk, if it is one that is missing and is whole."""
        if number not in self.missing or len(chunk) > CHUNK_BYTES:
            return False
        if digest(chunk) != self.offer.chunks[number]:
            return False
        write_atomically(self._folder / self.offer.chunks[number], chunk)
        self.missing.remove(number)
        return True

    def assemble(self) -> Path:
        with self.file.open("wb") as whole:
            for name in self.offer.chunks:
                whole.write((self._folder / name).read_bytes())
        return self.file


class Receiver:
    def __init__(self, site: Site, connection: Connection) -> None:
        self._site, self._connection = site, connection
        self._folder = site.folder / "bundles" / "incoming"
        self._offers: deque[Any] = deque(maxlen=1)
        self._chunks: deque[Any] = deque(maxlen=4 * _WINDOW)
        self._download: Download | None = None
        self._subscribed: set[int] = set()
        self._progressed = time.monotonic()
        self._handed_over: Offer | None = None
        self._result: dict[str, Any] | None = None
        self._reported = True
        # An offer stays retained until the host comes back; once accepted it is not fetched again.
        self._accepted_file = site.folder / "bundles" / "accepted.json"
        with suppress(OSError, ValueError):
            self._result = dict(json.loads(self._accepted_file.read_bytes()))
        connection.subscribe(site.topic(OFFER_TOPIC), self._offers.append)

    def tick(self) -> Path | None:
        """The file, once, when it is complete. Answer it with `finish`. Raises OSError."""
        if self._result and not self._reported:
            topic = self._site.topic(RESULT_TOPIC)
            self._reported = self._connection.publish(topic, json.dumps(self._result))
        if self._handed_over:
            return None
        if self._offers:
            self._consider(self._offers.pop().payload)
        if not (download := self._download):
            return None
        while self._chunks:
            message = self._chunks.popleft()
            if download.add(int(message.topic.rsplit("/", 1)[1]), message.payload):
                self._progressed = time.monotonic()
        if time.monotonic() - self._progressed > _PATIENCE_S:
            # Subscribing afresh makes the broker send a retained chunk again.
            self._follow(set())
            self._progressed = time.monotonic()
        self._follow(set(download.missing[:_WINDOW]))
        if download.missing:
            return None
        path = download.assemble()
        self._handed_over, self._download = download.offer, None
        return path

    def _consider(self, payload: bytes) -> None:
        try:
            offer = Offer.model_validate_json(payload) if payload else None
        except ValidationError:
            return
        self._follow(set())
        self._download = None
        if offer is None:
            return
        if (
            self._result
            and self._result.get("sha256") == offer.sha256
            and self._result.get("accepted")
        ):
            self._reported = False
            return
        try:
            self._download = Download(self._folder, offer)
        except refusals.Refused as refusal:
            self._report(
                offer, {"accepted": False, "reason": refusal.reason, "message": str(refusal)}
            )

    def _follow(self, numbers: set[int]) -> None:
        for number in self._subscribed - numbers:
            self._connection.unsubscribe(self._site.topic(CHUNK_TOPIC.format(number)))
        for number in numbers - self._subscribed:
            self._connection.subscribe(
                self._site.topic(CHUNK_TOPIC.format(number)), self._chunks.append
            )
        self._subscribed = numbers

    def _report(self, offer: Offer, outcome: dict[str, Any]) -> None:
        self._result, self._reported = {"schema": 1, "sha256": offer.sha256} | outcome, False

    def finish(self, outcome: dict[str, Any]) -> None:
        if self._handed_over:
            self._report(self._handed_over, outcome)
        if outcome["accepted"]:
            with suppress(OSError):
                write_atomically(self._accepted_file, json.dumps(self._result).encode())
        self._handed_over = None
        shutil.rmtree(self._folder, ignore_errors=True)
