"""Solar forecasts at the site, from this minute to seven days ahead.

The names in `__all__` are the Python API. Each is loaded when it is first used.
"""

from typing import TYPE_CHECKING, Any

from pvedge._version import __version__ as __version__

if TYPE_CHECKING:
    from pvedge._api import InputError, describe_site, forecast_power, load_site

__all__ = ["InputError", "describe_site", "forecast_power", "load_site"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pvedge' has no attribute '{name}'")
    from pvedge import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
