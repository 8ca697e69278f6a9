"""From a number in any unit, or at a JSON path, to watts."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

from pvedge_bridge.reading import ASLEEP, BadReply, NotReady, Reading

POWER_UNITS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "W/m2": 1.0, "W/m²": 1.0}
ENERGY_UNITS = {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
MAX_WATTS = 1e10
_STANDSTILL_S = 600
_MAX_COUNTER_GAP_S = 3600


def at_path(document: Any, path: str) -> Any:
    """Follow a path such as `Body.Data.inverters[0].power`."""
    for key in re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        try:
            document = document[int(key)] if isinstance(document, list) else document[key]
        except (KeyError, IndexError, TypeError, ValueError):
            raise BadReply(f"the reply has no '{key}' on the path '{path}'") from None
    return document


def as_number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise BadReply(f"{str(value)[:40]!r} is not a number")
    return number


def watts(value: float) -> float:
    if not abs(value) < MAX_WATTS:
        raise BadReply(f"{value:g} W cannot be a measurement")
    return value


class Counter:
    """Mean power between the steps of an energy counter. Resets and rebounds book nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._last: tuple[float, float] | None = None
        self._power: float | None = None

    def power_w(self, energy_wh: float) -> float:
        now = self._clock()
        since, before = self._last or (now, math.inf)
        if energy_wh == before and now - since < _MAX_COUNTER_GAP_S:
            if now - since > _STANDSTILL_S:
                self._power = 0.0
        else:
            # From zero, a counter may be jumping back to its lifetime total.
            counted = 0 < before <= energy_wh and 0 < now - since < 2 * _MAX_COUNTER_GAP_S
            self._power = (energy_wh - before) * 3600 / (now - since) if counted else None
            if energy_wh == before:
                self._power = 0.0
            self._last = (now, energy_wh)
        if self._power is None:
            raise NotReady("waiting for the energy counter's next step")
        return self._power


class Converter:
    def __init__(self, scale: float = 1.0) -> None:
        self._scale = scale
        self._counter = Counter()

    def reading(self, value: Any, unit: str) -> Reading:
        """A null is a device that is asleep."""
        if value is None:
            return ASLEEP
        number = as_number(value) * self._scale
        if unit in ENERGY_UNITS:
            return Reading(watts(self._counter.power_w(number * ENERGY_UNITS[unit])))
        if unit not in POWER_UNITS:
            raise BadReply(f"'{unit[:20]}' is not a unit of power or energy")
        return Reading(watts(number * POWER_UNITS[unit]))
