"""The host side: fit, quantize, backtest, report, sign, push, provision, demo.

The names in `__all__` are the Python API. Each is loaded when it is first used.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvedge_trainer._api import backtest_power, train_models

__all__ = ["backtest_power", "train_models"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pvedge_trainer' has no attribute '{name}'")
    from pvedge_trainer import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return __all__
