"""The site's own clear-sky power, as a correction to physics over the sun's position.

Keyed on declination and hour angle, so shade stays put when the clocks change.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pvedge.arrays import Array, bilinear, divide, fill, moving_mean, weighted_quantiles
from pvedge.site import Site
from pvedge.solar.geometry import fit_plane, usual_plane
from pvedge.solar.physics import SYSTEM_EFFICIENCY, Plane, array_power, clear_light
from pvedge.solar.sun import Sun
from pvedge.times import SLOTS_PER_DAY

ASSUMED_PEAK_W = 1000.0
USUAL_RATIO = 0.62
DECLINATIONS = np.linspace(-23.5, 23.5, 13)
_HEIGHTS = np.array([0.03, 0.1, 0.2, 0.32, 0.45, 0.6, 0.8, 1.0])
_ENVELOPE = 0.85
_FLOOR = 0.015


@dataclass(frozen=True)
class Curve:
    planes: list[Plane]
    limit_w: float
    level: float = 1.0
    """Measured over modelled clear-sky power, over all sun positions."""
    by_height: Array | None = None
    by_position: Array | None = None
    typical_ratio: float = USUAL_RATIO
    days: int = 0
    fitted_plane: Plane | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Curve":
        fitted = stored["fitted_plane"] and Plane(*stored["fitted_plane"])
        planes = [Plane(*plane) for plane in stored["planes"]]
        return replace(cls(**stored), planes=planes, fitted_plane=fitted)

    @property
    def peak_w(self) -> float:
        """The site's scale: about its clear-sky power with the sun square on."""
        modelled = sum(plane.peak_w for plane in self.planes) * SYSTEM_EFFICIENCY * self.level
        return min(modelled, self.limit_w)

    def shape(self, sun: Sun) -> Array:
        """The share of the modelled power that arrives at each sun position."""
        factor = np.ones(sun.zenith.shape)
        if self.by_height is not None:
            factor = factor * np.interp(sun.height, _HEIGHTS, self.by_height)
        if self.by_position is not None:
            row = np.interp(sun.declination, DECLINATIONS, np.arange(len(DECLINATIONS)))
            factor = factor * bilinear(self.by_position, row, _column(sun))
        return factor

    def power(self, sun: Sun) -> Array:
        """Clear-sky AC power. It has a small floor by day, so that ratios to it stay tame."""
        modelled = array_power(self.planes, sun, clear_light(sun)) * self.level * self.shape(sun)
        return np.clip(modelled, _FLOOR * self.peak_w, self.limit_w) * sun.up


def _column(sun: Sun) -> Array:
    return (sun.hour_angle + 180) / 360 * SLOTS_PER_DAY


def nameplate_curve(site: Site) -> Curve:
    """The curve on day one, from the site file alone."""
    planes = [Plane(array.peak_w, array.tilt, array.azimuth) for array in site.array]
    planes = planes or [usual_plane(site.site.latitude, site.site.capacity_w or ASSUMED_PEAK_W)]
    return Curve(planes, site.site.capacity_w or 1.1 * sum(plane.peak_w for plane in planes))


def fit_curve(site: Site, sun: Sun, power: Array) -> Curve:
    """Fit to `power` (days × slots, NaN where unknown or flagged)."""
    curve = nameplate_curve(site)
    measured = (np.nan_to_num(power) * sun.up > 0).sum(1) >= 4
    if not measured.any():
        return curve
    sun, power = sun[measured], power[measured]
    days, highest = len(power), float(np.nanmax(power))
    fitted = fit_plane(sun, power, site.site.latitude)
    sized = bool(site.array or site.site.capacity_w)
    planes = curve.planes
    if not site.array and fitted:
        planes = [fitted if days >= 10 or not sized else fitted._replace(peak_w=planes[0].peak_w)]
    elif not sized:
        planes = [planes[0]._replace(peak_w=highest)]
    limit_w = site.site.capacity_w or max(1.1 * sum(plane.peak_w for plane in planes), highest)

    modelled = array_power(planes, sun, clear_light(sun))
    usable = ~np.isnan(power) & (modelled > 0)
    ratio = np.where(usable, divide(power, modelled), np.nan)
    weight = np.where(usable, modelled / modelled.max(), 0.0)
    # A few days may all have been dull.
    trust = days / (days + 3) if sized else 1.0
    level = trust * weighted_quantiles(ratio[usable], weight[usable], [_ENVELOPE])[0] + 1 - trust
    curve = Curve(planes, limit_w, max(float(level), 1e-6), days=days, fitted_plane=fitted)

    curve = replace(curve, by_height=_fit_heights(sun, ratio / curve.level, usable))
    curve = replace(curve, by_position=_fit_positions(sun, ratio / curve.level / curve.shape(sun)))
    clear = curve.power(sun)[usable].sum()
    typical = (power[usable].sum() / clear * days + USUAL_RATIO * 5) / (days + 5)
    return replace(curve, typical_ratio=float(typical))


def _fit_heights(sun: Sun, ratio: Array, usable: Array) -> Array:
    """The envelope by sun height, which carries over to seasons not yet seen."""
    weights = np.exp(-0.5 * ((sun.height[usable] - _HEIGHTS[:, None]) / 0.06) ** 2)
    envelope = weighted_quantiles(ratio[usable], weights, [_ENVELOPE])[:, 0]
    support = weights.sum(1)
    seen = support > 10
    if not seen.any():
        return np.ones(len(_HEIGHTS))
    shrunk = (envelope * support + 30) / (support + 30)
    return np.clip(np.interp(_HEIGHTS, _HEIGHTS[seen], shrunk[seen]), 0.05, 3)


def _fit_positions(sun: Sun, ratio: Array) -> Array:
    """An envelope for each sun position, then the mean of the smooth stretches near it."""
    # Shift each day so that a column is one hour angle, whatever the equation of time.
    noon = SLOTS_PER_DAY // 2
    shift = np.rint(_column(sun)[:, noon] - noon).astype(int)
    columns = (np.arange(SLOTS_PER_DAY) - shift[:, None]) % SLOTS_PER_DAY
    ratio = np.clip(np.take_along_axis(ratio, columns, 1), 0, 3)
    known, values = ~np.isnan(ratio), fill(ratio, 0.0)
    declination = sun.declination[:, noon]
    nearness = np.exp(-0.5 * ((declination - DECLINATIONS[:, None]) / 4.0) ** 2)

    def smooth(grid: Array, slots: float) -> Array:
        return gaussian_filter1d(grid, slots, axis=1, mode="wrap")

    envelope = np.stack(
        [
            weighted_quantiles(values[:, slot], nearness * known[:, slot], [_ENVELOPE])[:, 0]
            for slot in range(SLOTS_PER_DAY)
        ],
        axis=1,
    )
    support = nearness @ known
    envelope = (smooth(envelope * support, 1.2) + 4) / (smooth(support, 1.2) + 4)

    row = np.interp(declination, DECLINATIONS, np.arange(len(DECLINATIONS)))
    relative = ratio / bilinear(envelope, *np.meshgrid(row, range(SLOTS_PER_DAY), indexing="ij"))
    bend = np.abs(np.diff(relative, 2, axis=1, prepend=np.nan, append=np.nan))
    calm = np.exp(-((fill(moving_mean(bend, 3), 1.0) / 0.03) ** 2))
    brightness = fill(moving_mean(relative, 8), 0.0)
    clear = known * calm * np.exp(-((np.minimum(brightness - 1, 0) / 0.12) ** 2))
    total = smooth(nearness @ (clear * values), 0.6) + 0.3 * envelope
    return np.clip(total / (smooth(nearness @ clear, 0.6) + 0.3), 0.03, 3)
