"""The device side: site, store, weather, features, inference, learning, updates, publishing."""

from importlib.metadata import version

__version__ = version("pvedge")
