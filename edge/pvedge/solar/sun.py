"""Sun position and clear-sky irradiance."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pvlib

from pvedge.arrays import Array
from pvedge.times import DAY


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


def sun_at(time: Any, latitude: float, longitude: float) -> Sun:
    """NREL's solar position algorithm and the simplified Solis clear sky."""
    time = np.asarray(time)
    flat = time.ravel().astype(float)
    _, zenith, apparent_elevation, _, azimuth, equation_of_time = pvlib.spa.solar_position(
        flat, latitude, longitude, 0, 1013.25, 12, 67.0, 0.5667, numthreads=1
    )
    day = _day_of_year(flat)
    dni_extra = pvlib.irradiance.get_extra_radiation(day)
    clear = pvlib.clearsky.simplified_solis(np.maximum(apparent_elevation, 0), dni_extra=dni_extra)
    columns = (
        zenith,
        azimuth,
        ((flat % DAY) / 240 + longitude + equation_of_time / 4) % 360 - 180,
        np.degrees(pvlib.solarposition.declination_spencer71(day)),
        *(np.where(zenith < 90, clear[name], 0.0) for name in ("ghi", "dni", "dhi")),
        dni_extra,
    )
    return Sun(time, *(np.reshape(column, time.shape) for column in columns))
