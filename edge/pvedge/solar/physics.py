"""From irradiance to AC power, with pvlib."""

from typing import Any, NamedTuple

import numpy as np
import pvlib

from pvedge.arrays import Array, divide, fill
from pvedge.solar.sun import Sun

SYSTEM_EFFICIENCY = 0.88
TEMPERATURE_COEFFICIENT = -0.0037
USUAL_AIR_C = 15.0
USUAL_WIND_M_S = 2.0


class Plane(NamedTuple):
    peak_w: float
    tilt: float
    azimuth: float


class Light(NamedTuple):
    ghi: Array
    dni: Array
    dhi: Array


def clear_light(sun: Sun) -> Light:
    return Light(sun.ghi, sun.dni, sun.dhi)


def forecast_light(sun: Sun, ghi: Array, dni: Array, dhi: Array, cloud_cover: Array) -> Light:
    """Complete what a forecast gives. NaN where it has neither irradiance nor cloud cover.

    Cloud cover becomes GHI after Kasten and Czeplak (1980), and GHI is split after Erbs (1982).
    """
    ghi = fill(ghi, dhi + dni * sun.height)
    ghi = np.clip(fill(ghi, sun.ghi * (1 - 0.75 * (cloud_cover / 100) ** 3.4)), 0, None) * sun.up
    split = pvlib.irradiance.erbs(ghi, sun.zenith, sun.day_of_year)
    dhi = np.clip(fill(fill(dhi, ghi - dni * sun.height), split["dhi"]), 0, ghi)
    # Near the horizon a small error in GHI would become a huge beam.
    dni = np.minimum(divide(ghi - dhi, sun.height, 0.0), 1.15 * sun.dni + 20)
    return Light(ghi, dni, ghi - dni * sun.height)


def array_power(
    planes: list[Plane],
    sun: Sun,
    light: Light,
    temp_air: Any = USUAL_AIR_C,
    wind_speed: Any = USUAL_WIND_M_S,
) -> Array:
    """Hay-Davies transposition, Faiman cell temperature and PVWatts; not clipped."""
    total = np.zeros(sun.zenith.shape)
    for peak_w, tilt, azimuth in planes:
        incidence = pvlib.irradiance.aoi(tilt, azimuth, sun.zenith, sun.azimuth)
        beam = light.dni * np.maximum(np.cos(np.radians(incidence)), 0)
        sky = pvlib.irradiance.haydavies(
            tilt, azimuth, light.dhi, light.dni, sun.dni_extra, sun.zenith, sun.azimuth
        )
        diffuse = sky + pvlib.irradiance.get_ground_diffuse(tilt, light.ghi, albedo=0.2)
        cell = pvlib.temperature.faiman(beam + diffuse, temp_air, wind_speed)
        effective = beam * pvlib.iam.ashrae(incidence) + diffuse
        total = total + pvlib.pvsystem.pvwatts_dc(effective, cell, peak_w, TEMPERATURE_COEFFICIENT)
    return total * SYSTEM_EFFICIENCY * sun.up
