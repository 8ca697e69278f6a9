"""One weather forecast, in the vocabulary that every provider is converted to."""

from pvedge._weather_run import (
    IMPORTED,
    MALFORMED,
    MAX_COLUMNS,
    MAX_ROWS,
    RANGES,
    Run,
    between_instants,
)

__all__ = ["IMPORTED", "MALFORMED", "MAX_COLUMNS", "MAX_ROWS", "RANGES", "Run", "between_instants"]
