"""Get Open-Meteo's past forecasts. The device's install can do the same."""

from pvedge._backfill import ARCHIVE_STARTS, backfill

__all__ = ["ARCHIVE_STARTS", "backfill"]
