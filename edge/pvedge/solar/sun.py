"""Sun position and clear-sky irradiance."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pvlib

from pvedge.arrays import Array
from pvedge.times import DAY

_PARALLAX_DEGREES = 8.794 / 3600


@dataclass(frozen=True)
class Sun:
    """Angles in degrees, irradiance in W/m², all in the shape of `time`."""

    time: Array
    zenith: Array
    azimuth: Array
    hour_angle: Array
    declination: Array
    ghi: Array
    dni: Array
    dhi: Array
    dni_extra: Array

    def __getitem__(self, which: Any) -> "Sun":
        return Sun(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def up(self) -> Array:
        return self.zenith < 90

    @property
    def height(self) -> Array:
        """The cosine of the zenith angle; zero at night."""
        return np.maximum(np.cos(np.radians(self.zenith)), 0)

    @property
    def day_of_year(self) -> Array:
        return _day_of_year(self.time)


def _day_of_year(time: Array) -> Array:
    return (time / DAY) % 365.2425 + 1


def _position(time: Array, latitude: float, longitude: float) -> tuple[Array, ...]:
    """Zenith, azimuth and hour angle. The slow orbital terms are worked out once a day."""
    day, through = np.divmod(time / DAY, 1)
    midnights = np.union1d(day, day + 1)
    sidereal, ascension, declination = pvlib.spa.solar_position(
        midnights * DAY, latitude, longitude, 0, 1013.25, 12, 67.0, 0.5667, numthreads=1, sst=True
    )
    at_midnight = (sidereal - ascension) % 360
    hour_angle = np.interp(day + through, midnights, at_midnight) + 360 * through + longitude
    hour, tilt = (
        np.radians(hour_angle),
        np.radians(np.interp(day + through, midnights, declination)),
    )
    zenith = pvlib.solarposition.solar_zenith_analytical(np.radians(latitude), hour, tilt)
    azimuth = pvlib.spa.topocentric_astronomers_azimuth(hour_angle, np.degrees(tilt), latitude)
    seen_from_the_ground = np.degrees(zenith) + _PARALLAX_DEGREES * np.sin(zenith)
    return seen_from_the_ground, (azimuth + 180) % 360, (hour_angle + 180) % 360 - 180


def sun_at(time: Any, latitude: float, longitude: float) -> Sun:
    """NREL's solar position algorithm and the simplified Solis clear sky."""
    time = np.asarray(time)
    flat = time.ravel().astype(float)
    if not len(flat):
        return Sun(time, *[np.zeros(time.shape)] * (len(fields(Sun)) - 1))
    zenith, azimuth, hour_angle = _position(flat, latitude, longitude)
    refraction = pvlib.spa.atmospheric_refraction_correction(1013.25, 12, 90 - zenith, 0.5667)
    apparent_elevation = 90 - zenith + refraction
    day = _day_of_year(flat)
    dni_extra = pvlib.irradiance.get_extra_radiation(day)
    clear = pvlib.clearsky.simplified_solis(np.maximum(apparent_elevation, 0), dni_extra=dni_extra)
    columns = (
        zenith,
        azimuth,
        hour_angle,
        np.degrees(pvlib.solarposition.declination_spencer71(day)),
        *(np.where(zenith < 90, clear[name], 0.0) for name in ("ghi", "dni", "dhi")),
        dni_extra,
    )
    return Sun(time, *(np.reshape(column, time.shape) for column in columns))
