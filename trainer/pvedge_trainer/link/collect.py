"""Take the devices' batches, store them, and only then confirm them."""

import json
from dataclasses import dataclass

from pvedge.errors import InputError
from pvedge.site import Site
from pvedge.store import Store
from pvedge.updates.bundle import digest
from pvedge.uplink.batch import parse_batch
from pvedge.uplink.sender import ACK_TOPIC, BATCH_TOPIC
from pvedge_trainer.link.brokers import linked


@dataclass
class Collected:
    batches: int = 0
    new: int = 0
    complete: bool = False
    """The device answered, and has nothing more."""
    error: str | None = None

    def __str__(self) -> str:
        silent = "the device did not answer: it is offline, or its [upload] is not enabled"
        ending = "up to date" if self.complete else silent
        return self.error or f"{self.new:,} new rows and frames in {self.batches} batches; {ending}"


def collect(
    sites: list[Site], address: str | None = None, wait_s: float = 15, follow: bool = False
) -> dict[str, Collected]:
    """Until every device is up to date, or none has spoken for `wait_s`; with `follow`, forever."""
    with linked(sites, address) as links:
        results = {site.id: Collected(error=links.failed.get(site.id)) for site in sites}
        links.follow("status", BATCH_TOPIC)

        def done() -> bool:
            return not follow and all(one.complete or one.error for one in results.values())

        for site, leaf, message in links.messages(1e9 if follow else wait_s, done):
            if leaf != BATCH_TOPIC or not message.payload:
                continue
            result = results[site.id]
            try:
                batch = parse_batch(message.payload, site.id)
                with Store(site.folder) as store:
                    result.new += batch.store_in(store)
            except InputError as error:
                result.error = str(error)
                continue
            # A retained batch may be hours old, so the device is asked for what came since.
            more = batch.more or bool(message.retain)
            links.send(site, ACK_TOPIC, json.dumps({"id": digest(message.payload), "more": more}))
            result.batches, result.complete = result.batches + 1, not more
    return results
