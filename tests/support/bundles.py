"""Bundles made from the trained one."""

from dataclasses import replace

from pvedge.forecast.learned import Learned
from pvedge.updates.bundle import LEARNED, parse_bundle
from pvedge_trainer.signing import seal, site_key


def resealed(site, /, key=None, files=None, **fields):
    bundle = parse_bundle((site.folder / "bundle.pvb").read_bytes())
    manifest = bundle.manifest.model_copy(update={"sequence": 2} | fields)
    return seal(manifest, bundle.files | (files or {}), key or site_key(site))


def bad_at_forecasting(site, **fields):
    """Genuine and passing its self-test, but with no members and a history that says zero."""
    learned = Learned.from_bytes(
        parse_bundle((site.folder / "bundle.pvb").read_bytes()).files[LEARNED]
    )
    spoiled = replace(learned, linear=replace(learned.linear, history=learned.linear.history * 0))
    return resealed(site, files={LEARNED: spoiled.to_bytes()}, only="history", **fields)
