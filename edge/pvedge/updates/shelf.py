"""The bundles on a device, and which of them counts."""

from pvedge._bundles.shelf import SHELF_FORMAT, Entry, Ledger, Shelf, log

__all__ = ["Entry", "Ledger", "SHELF_FORMAT", "Shelf", "log"]
