"""Quantiles around the blend, calibrated online."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.arrays import Array, bilinear, divide, fill, weighted_mean, weighted_quantiles
from pvedge.forecast.experience import Experience
from pvedge.forecast.members.linear import LEADS, lead_group

LEVELS = (0.1, 0.5, 0.9)
_RATIOS = np.linspace(0, 1.2, 9)
_BRIGHTNESS = np.array([0.02, 0.15, 0.45, 0.9])
_PRIOR_DAYS = 4.0
_TRACKING_RATE = 0.25
_USUAL_DAY_SHARE = 0.75


def _prior_offsets() -> Array:
    """Shape (lead, weather?, ratio, brightness, level): wider with lead and without weather."""
    share = np.clip(_RATIOS / 1.05, 0.02, 0.98)
    width = np.sqrt(share * (1 - share)) + 0.1
    skew = 0.5 - share
    shape = width[:, None] * np.stack([-1.28 + 0.8 * skew, -0.4 * skew, 1.28 + 1.2 * skew], axis=1)
    spread = np.array([[0.46, 0.28], [0.48, 0.32], [0.5, 0.36], [0.5, 0.42], [0.5, 0.47]])
    return spread[..., None, None, None] * np.repeat(shape[:, None], len(_BRIGHTNESS), axis=1)


@dataclass(frozen=True)
class Intervals:
    offsets: Array = field(default_factory=_prior_offsets)
    """Quantiles of the error, by lead, weather or none, predicted ratio and brightness."""
    stretch: Array = field(default_factory=lambda: np.ones((len(LEADS), 2)))
    """Factors for the lower and upper side that steer each towards one miss in ten."""
    day_share: Array = field(default_factory=lambda: np.full((len(LEADS), 2), _USUAL_DAY_SHARE))
    """A day's interval over the sum of its slots' intervals: errors partly cancel."""

    def around(
        self, blend: Array, clear: Array, lead: Array, has_weather: Array, trees: Array | None
    ) -> Array:
        """P10, P50 and P90 as ratios, on a last axis. `trees`: LightGBM's offsets, if any."""
        groups = lead_group(lead)
        offsets = np.zeros((*blend.shape, len(LEVELS)))
        row = np.interp(blend, _RATIOS, np.arange(len(_RATIOS)))
        column = np.interp(clear, _BRIGHTNESS, np.arange(len(_BRIGHTNESS)))
        for group in np.unique(groups):
            for with_weather in (0, 1):
                slots = (groups == group)[:, None] & (has_weather == with_weather)
                table = self.offsets[group, with_weather]
                offsets[slots] = bilinear(table, row[slots], column[slots])
        if trees is not None:
            offsets += 0.35 * fill(trees - offsets, 0.0)
        offsets[..., 0] = np.minimum(offsets[..., 0], -0.005) * self.stretch[groups, :1]
        offsets[..., 2] = np.maximum(offsets[..., 2], 0.005) * self.stretch[groups, 1:]
        return np.sort(np.maximum(blend[..., None] + offsets, 0), axis=-1)

    def tracked(self, fresh: Experience) -> "Intervals":
        """Widen the side that missed too often in `fresh`, and narrow the other."""
        stretch = self.stretch.copy()
        measured = fresh["measured"]
        for side, missed in enumerate((measured < fresh["p10"], measured > fresh["p90"])):
            rate = weighted_mean(np.where(np.isnan(measured), np.nan, missed))
            for group, lead in enumerate(LEADS):
                excess = fill(rate[fresh.lead == lead] - LEVELS[0], 0.0)
                # Days learned at once saw none of each other's corrections.
                step = _TRACKING_RATE * excess.sum() / max(1, len(excess) / 4)
                stretch[group, side] *= np.exp(step)
        return replace(self, stretch=np.clip(stretch, 0.5, 2.5))

    def refitted(self, experience: Experience) -> "Intervals":
        offsets, day_share = _prior_offsets(), np.full((len(LEADS), 2), _USUAL_DAY_SHARE)
        for group, lead in enumerate(LEADS):
            rows = experience.select(experience.lead == lead)
            for with_weather in (0, 1):
                _fit_table(offsets[group, with_weather], rows, with_weather)
            _fit_day_share(day_share[group], rows)
        return replace(self, offsets=offsets, day_share=day_share)


def _fit_table(table: Array, rows: Experience, with_weather: int) -> None:
    error = rows["target"] - rows["blend"]
    slots = ~np.isnan(error) & (rows["weather"] == with_weather)
    if not slots.any():
        return
    by_ratio = np.exp(-0.5 * ((rows["blend"][slots] - _RATIOS[:, None]) / 0.1) ** 2)
    column = np.interp(rows["clear"][slots], _BRIGHTNESS, np.arange(len(_BRIGHTNESS)))
    by_light = np.exp(-0.5 * ((column - np.arange(len(_BRIGHTNESS))[:, None]) / 0.6) ** 2)
    recency = np.broadcast_to(rows.recency(45), slots.shape)[slots]
    weights = by_ratio[:, None] * by_light * recency
    # Slots of one day err together: about ten of them make one day's evidence.
    days = weights.sum(-1, keepdims=True) / 10
    found = weighted_quantiles(error[slots], weights, LEVELS)
    table += days / (days + _PRIOR_DAYS) * (found - table)


def _fit_day_share(share: Array, rows: Experience) -> None:
    energy = np.where(np.isnan(rows["measured"]), 0, rows["clear"])
    measured, expected, low, high = (
        (fill(rows[name], 0.0) * energy).sum(1) for name in ("measured", "expected", "p10", "p90")
    )
    for side, bound in enumerate((low, high)):
        reach = divide((measured - expected) * (2 * side - 1), np.abs(bound - expected))
        reach = reach[~np.isnan(reach)]
        if len(reach):
            trust = len(reach) / (len(reach) + 15)
            share[side] += trust * (np.clip(np.quantile(reach, 0.9), 0.2, 1.5) - share[side])
