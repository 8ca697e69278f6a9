"""The array's level day by day, and the path of slow drift and few jumps that explains it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvedge.arrays import Array, divide, fill, moving_sum, weighted_mean
from pvedge.forecast.context import physics_power
from pvedge.forecast.history import History
from pvedge.forecast.quality import Flag, flag_measurements, snow_signs
from pvedge.solar._limit import AT_LIMIT
from pvedge.solar.curve import Curve
from pvedge.weather.archive import SlotWeather

_MIN_SLOTS = 12
_SPIKE_SLOTS = 5
_SNOW_LIES_DAYS = 10
_LEAST_NOISE = 0.06
_CLEAR_DAY_NOISE, _CLEAR_DAY_MISFIT = 0.09, 0.06
_GRID = 0.025
# In units of log-likelihood. No day counts for more than its cap, so a jump takes three days.
DAY_CAP, _JUMP, _DRIFT = 4.5, 11.0, 1.5


class Levels(NamedTuple):
    """By day: the logarithm of measured over modelled power, and its noise. NaN says nothing."""

    value: Array
    noise: Array

    def part(self, days: slice | Array) -> "Levels":
        return Levels(self.value[days], self.noise[days])

    def shifted(self, end: int, by: float) -> "Levels":
        return self._replace(value=self.value + by * (np.arange(len(self.value)) < end))

    def centre(self) -> float:
        """A mean that outliers do not move."""
        known = ~np.isnan(self.value)
        if not known.any():
            return np.nan
        value, noise = self.value[known], self.noise[known]
        centre = float(np.median(value))
        for _ in range(8):
            centre = np.average(value, weights=1 / (4 * noise**2 + (value - centre) ** 2))
        return float(centre)


def sound_power(history: History) -> Array:
    """NaN where flagged. Hours over the rating are no spike: the array may have grown."""
    flags = flag_measurements(history)
    flags[(flags & Flag.SPIKE > 0).sum(1) >= _SPIKE_SLOTS] &= ~int(Flag.SPIKE)
    return np.where(flags == 0, history.power, np.nan)


def daily_levels(history: History, power: Array, model: Curve) -> Levels:
    """Against physics on the last forecast; without one, against the clear sky on clear days."""
    sun, weather = history.sun, history.weather.as_of(history.start, history.start)
    unclipped = replace(
        model, limit_w=np.inf, mounts=[m._replace(limit_w=None) for m in model.mounts]
    )
    clear, (physics, _) = unclipped.power(sun), physics_power(unclipped, sun, weather)
    usable = ~np.isnan(power) & (sun.height > 0.15)
    covered = usable & ~np.isnan(physics)
    forecast = covered.sum(1) >= _MIN_SLOTS
    usable = np.where(forecast[:, None], covered, usable)
    expected = np.where(usable, np.where(forecast[:, None], physics, clear), 0.0)
    measured = np.where(usable, power, 0.0)
    gain = _daily_gain(measured, expected, model.limit_w)

    fitted = np.minimum(gain[:, None] * expected, model.limit_w)
    misfit = divide(np.abs(measured - fitted).sum(1), measured.sum(1))
    whole = usable.sum(1) >= np.maximum(0.7 * (sun.height > 0.15).sum(1), _MIN_SLOTS)
    telling = (gain > 0) & np.where(
        forecast, ~_may_be_snowy(weather), whole & (misfit < _CLEAR_DAY_MISFIT)
    )
    telling &= ((measured < AT_LIMIT * model.limit_w) & usable).sum(1) >= 4
    value = np.log(np.where(telling, gain, np.nan))

    # A forecast errs more the duller it is, and more on a day whose course it missed.
    brightness = np.minimum(divide(expected.sum(1), (clear * usable).sum(1), 1.0), 1)
    doubt = (1 + 2 * (1 - brightness)) * (1 + 4 * fill(misfit, 0.0))
    noise = doubt * _usual_noise(value[forecast], doubt[forecast])
    return Levels(value, np.where(forecast, noise, _CLEAR_DAY_NOISE))


def _daily_gain(measured: Array, expected: Array, limit_w: float) -> Array:
    """The factor on `expected` that gives each day's energy, once the limit has had its part."""
    gain = divide(measured.sum(1), expected.sum(1), 0.0)
    for _ in range(4):
        given = np.minimum(gain[:, None] * expected, limit_w)
        rising = np.where(given < limit_w, expected, 0).sum(1)
        gain = gain + divide(measured.sum(1) - given.sum(1), rising, 0.0)
    return gain


def _may_be_snowy(weather: SlotWeather) -> Array:
    signs = snow_signs(weather).any(1) | np.isnan(weather.get("precipitation")).all(1)
    lately = moving_sum(np.append(np.zeros(_SNOW_LIES_DAYS // 2), signs), _SNOW_LIES_DAYS // 2)
    return (weighted_mean(weather.get("temp_air")) < 4) & (lately[: len(weather.issued)] > 0)


def _usual_noise(value: Array, doubt: Array) -> float:
    """From the differences between days, which a jump hardly touches."""
    known = ~np.isnan(value)
    spread = np.abs(np.diff(value[known])) / np.hypot(doubt[known][1:], doubt[known][:-1])
    return max(1.48 * float(np.median(np.append(spread, [0.06] * 5))), _LEAST_NOISE)


def best_path(levels: Levels) -> tuple[list[int], float]:
    """The days on which the level jumps, and what that account costs (Viterbi's algorithm)."""
    days = np.flatnonzero(~np.isnan(levels.value))
    if not len(days):
        return [], 0.0
    value = levels.value[days]
    grid = _GRID * np.arange(np.floor(value.min() / _GRID) - 1, value.max() / _GRID + 2)
    cost, here = np.zeros(len(grid)), np.arange(len(grid))
    # For each level, the jumps of the cheapest path that ends on it.
    jumps: list[tuple[int, ...]] = [()]
    path = np.zeros(len(grid), int)
    for day, gap in zip(days.tolist(), np.diff(days, prepend=days[0]).tolist()):
        # The seasons go on through days that say nothing.
        for price in [_DRIFT] + [_DRIFT / 4] * (gap // 5):
            padded = np.concatenate([[np.inf], cost + price, [np.inf]])
            ways = np.stack([cost, padded[:-2], padded[2:]])
            cost, path = ways.min(0), path[here + np.array([0, -1, 1])[ways.argmin(0)]]
        best = cost.argmin()
        jumps.append((*jumps[path[best]], day))
        jumping = cost > cost[best] + _JUMP
        cost, path = np.minimum(cost, cost[best] + _JUMP), np.where(jumping, len(jumps) - 1, path)
        miss = (grid - levels.value[day]) / levels.noise[day]
        cost += np.minimum(2.5 * np.log1p(miss**2 / 4), DAY_CAP)
    return list(jumps[path[cost.argmin()]]), float(cost.min())
