"""Lasting under-performance, and settings that the data contradict."""

from typing import Any

import numpy as np

from pvedge.arrays import divide, fill
from pvedge.forecast.context import Context
from pvedge.forecast.quality import Flag
from pvedge.site import Site
from pvedge.solar.curve import Curve
from pvedge.solar.physics import array_power, clear_light

RECENT_DAYS = 10
_BASELINE_DAYS = 45
ALERT_BELOW = 0.75


def assess(context: Context, end_day: int, before: dict[str, Any]) -> dict[str, Any]:
    """Compare the best of the last ten days with the best of the weeks before.

    The yardstick leaves out the learned shape, which would follow a fault down, and during an
    alert the baseline is frozen.
    """
    recent = context.history.days < end_day
    history, curve = context.history, context.curve
    sun, flags = history.sun[recent][-90:], context.flags[recent][-90:]
    if not flags.size:
        return {}
    power = np.where(flags & ~Flag.OUTAGE, np.nan, history.power[recent][-90:])
    modelled = array_power(curve.planes, sun, clear_light(sun))
    weather = np.clip(divide(context.physics, context.clear)[recent][-90:], 0, 1.2)
    usable = ~np.isnan(power) & (sun.height > 0.25)
    expected = (modelled * fill(weather, 1.0) * usable).sum(1)
    # Dull days say little about the array.
    telling = (usable.sum(1) >= 8) & (expected > 0.5 * (modelled * usable).sum(1))
    ratio = divide((fill(power, 0.0) * usable).sum(1), expected)[telling]

    counts = {str(flag.name).lower(): int((flags[-30:] & flag > 0).sum()) for flag in Flag}
    health: dict[str, Any] = {"flagged_slots": counts}
    if len(ratio) >= RECENT_DAYS + 15:
        earlier = ratio[-RECENT_DAYS - _BASELINE_DAYS : -RECENT_DAYS]
        baseline = before.get("frozen_baseline") or float(np.quantile(earlier, 0.7))
        performance = float(divide(np.quantile(ratio[-RECENT_DAYS:], 0.9), baseline, 1.0))
        health["performance"] = round(performance, 2)
        since = before.get("alert_since", end_day)
        # After half a year, the lower level is what the site is.
        if performance < ALERT_BELOW and end_day - since < 180:
            health |= {"frozen_baseline": baseline, "alert_since": since}
    return health


def health_problems(site: Site, curve: Curve, health: dict[str, Any]) -> dict[str, str]:
    problems = {}
    if "alert_since" in health:
        problems["underperformance"] = (
            f"For {RECENT_DAYS} days or more the array has given only {health['performance']:.0%} "
            "of its usual output. Look for dirt, new shade or a failed string."
        )
    if not (site.array or site.site.capacity_w or curve.days):
        problems["size"] = (
            "The array's size is unknown, so the forecast is for 1 kW. "
            "Set capacity_w or an [[array]] in site.toml, or import some power."
        )
    fitted = curve.fitted_plane
    if len(site.array) == 1 and fitted and curve.days >= 14:
        given = site.array[0]
        turn = abs((fitted.azimuth - given.azimuth + 180) % 360 - 180)
        if turn > 50 and given.tilt > 10 and fitted.tilt > 8:
            problems["azimuth"] = (
                f"The measurements fit an azimuth of {fitted.azimuth:.0f}°, but site.toml says "
                f"{given.azimuth:.0f}°. Here 90 is east, 180 south and 270 west."
            )
    return problems
