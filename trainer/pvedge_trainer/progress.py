"""Progress on standard error, as the device's commands show it."""

from pvedge._progress import console, progress, say

__all__ = ["console", "progress", "say"]
