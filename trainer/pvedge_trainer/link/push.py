"""Offer bundles to devices through the broker, and gather their answers."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from pvedge.site import Site
from pvedge.updates.bundle import parse_bundle
from pvedge.updates.transfer import CHUNK_TOPIC, OFFER_TOPIC, RESULT_TOPIC, Offer, split
from pvedge.weather.run import MALFORMED
from pvedge_bridge.reading import DriverError
from pvedge_trainer.link.brokers import RETAINED_WAIT_S, Links, linked
from pvedge_trainer.records import Records


class Answer(NamedTuple):
    outcome: str
    """accepted, refused, waiting, failed or held."""
    detail: str

    def __str__(self) -> str:
        return f"{self.outcome}: {self.detail}"


WAITING = Answer("waiting", "no answer yet; the broker holds the bundle until the device is back")


def _answer(payload: bytes, offer: Offer) -> Answer | None:
    with suppress(*MALFORMED):
        result = json.loads(payload)
        if result["sha256"] == offer.sha256:
            if result["accepted"]:
                return Answer("accepted", f"sequence {int(result['sequence'])}")
            return Answer("refused", f"{result['reason']}, {result['message']}")
    return None


def _offer(links: Links, site: Site, content: bytes, standing: bytes) -> None:
    """The offer goes last, so one that stands already has all its chunks behind it."""
    offer, chunks = split(content)
    text = offer.model_dump_json()
    if standing != text.encode():
        with suppress(ValueError):
            _withdraw(links, site, Offer.model_validate_json(standing))
        for number, chunk in enumerate(chunks):
            links.send(site, CHUNK_TOPIC.format(number), chunk)
    links.send(site, OFFER_TOPIC, text)


def _withdraw(links: Links, site: Site, offer: Offer) -> None:
    for leaf in (OFFER_TOPIC, *map(CHUNK_TOPIC.format, range(len(offer.chunks)))):
        links.send(site, leaf, b"")


def _note_acceptance(site: Site, content: bytes) -> None:
    manifest, records = parse_bundle(content, prefix="/").manifest, Records(site)
    if manifest.kind == "models":
        records.update(running=manifest.sequence)
    elif manifest.new_key:
        records.adopt_key(manifest.new_key)


def push(
    bundles: list[tuple[Site, bytes]], address: str | None = None, wait_s: float = 120
) -> dict[str, Answer]:
    """Each site's answer. Pushing again later picks up one that was waiting."""
    contents = {site.id: content for site, content in bundles}
    offers = {name: split(content)[0] for name, content in contents.items()}
    with linked([site for site, _ in bundles], address) as links:
        answers = {name: Answer("failed", why) for name, why in links.failed.items()}
        links.follow(OFFER_TOPIC, RESULT_TOPIC)
        retained: dict[tuple[str, str], Any] = {
            (site.id, leaf): message.payload
            for site, leaf, message in links.messages(RETAINED_WAIT_S)
        }

        def settle(site: Site, answer: Answer) -> None:
            answers[site.id] = answer
            if answer.outcome == "accepted":
                _note_acceptance(site, contents[site.id])
            _withdraw(links, site, offers[site.id])

        for site in links.sites:
            earlier = _answer(retained.get((site.id, RESULT_TOPIC), b""), offers[site.id])
            try:
                if earlier and earlier.outcome == "accepted":
                    settle(site, earlier)
                else:
                    _offer(
                        links, site, contents[site.id], retained.get((site.id, OFFER_TOPIC), b"")
                    )
            except DriverError as error:
                answers[site.id] = Answer("failed", str(error))
        for site, leaf, message in links.messages(wait_s, lambda: len(answers) == len(bundles)):
            answer = _answer(message.payload, offers[site.id]) if leaf == RESULT_TOPIC else None
            if answer and site.id not in answers:
                settle(site, answer)
    return {name: answers.get(name, WAITING) for name in contents}
