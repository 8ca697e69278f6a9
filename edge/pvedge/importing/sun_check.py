"""Check a file's stamps against the sun: daylight should be centred on solar noon."""

import numpy as np

from pvedge.arrays import Array
from pvedge.site import Site
from pvedge.store.series import Rows
from pvedge.times import DAY, HOUR

_TOLERANCE_H = 0.7


def noon_offsets(rows: Rows, site: Site) -> tuple[Array, Array]:
    """For each whole day: its time, and the hours by which its light is late."""
    # Imported late, so that pvlib is not in memory while a large file is read.
    from pvedge.solar.sun import sun_at

    rows = rows.take(slice(None, None, len(rows.time) // 500_000 + 1))
    middle, light = rows.time + rows.step / 2, np.maximum(rows.value, 0)
    # The data's own noon cuts the days, since the stamps may be half a day off.
    turn = np.angle((light * np.exp(2j * np.pi * (middle % DAY) / DAY)).sum())
    day = (middle - turn / (2 * np.pi) * DAY + DAY / 2) // DAY
    centres = []
    for part in np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1):
        peak = light[part].max(initial=0)
        lit = part[light[part] > 0.02 * peak]
        # Diffuse light starts at dawn whichever way the array faces.
        if len(lit) >= 4 and max(light[lit[0]], light[lit[-1]]) < 0.4 * peak:
            centres.append((middle[lit[0]] + middle[lit[-1]]) / 2)
    sun = sun_at(np.array(centres), site.site.latitude, site.site.longitude)
    return sun.time, sun.hour_angle / 15


def usual_offset_h(rows: Rows, site: Site) -> float:
    offsets = noon_offsets(rows, site)[1]
    return float(np.median(offsets)) if len(offsets) else 0.0


def sun_warning(rows: Rows, site: Site) -> str | None:
    time, offsets = noon_offsets(rows, site)
    if not len(offsets):
        return None
    overall = float(np.median(offsets))
    month = time // (30 * DAY)
    by_month = [
        np.median(offsets[month == m]) for m in np.unique(month) if (month == m).sum() >= 10
    ]
    if len(by_month) >= 4 and np.ptp(np.sort(by_month)[1:-1]) > _TOLERANCE_H:
        return (
            "against the sun, its times shift by an hour between seasons: summer time is applied "
            "wrongly. Name the file's own time zone with --timezone"
        )
    if abs(overall) > _TOLERANCE_H:
        hint = " or, if rows are stamped at their end, --stamp end" * bool(rows.step[0] >= HOUR)
        return (
            f"its times are about {abs(overall):.1f} hours {'late' if overall > 0 else 'early'} "
            f"against the sun: the time zone looks wrong. "
            f"Check the longitude, or use --timezone{hint}"
        )
    return None
