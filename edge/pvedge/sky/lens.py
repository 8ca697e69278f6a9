"""Where a direction in the sky falls in a frame, and where the sun appears."""

from typing import Any, NamedTuple

import numpy as np

from pvedge.arrays import Array
from pvedge.sky.image import RADIUS, SIZE

PROJECTIONS = ("equidistant", "stereographic")


class Lens(NamedTuple):
    """Lengths are in half frame widths, so the rim is at 1."""

    projection: str
    x: float
    y: float
    focal_length: float
    rotation: float
    """The azimuth that points down the frame, in degrees."""
    mirrored: bool

    def pixel(self, zenith: Any, azimuth: Any) -> tuple[Array, Array]:
        """(row, column), with whole numbers at the centres of pixels."""
        angle, turn = np.radians(zenith), np.radians(azimuth - self.rotation)
        if self.projection == "stereographic":
            angle = 2 * np.tan(np.minimum(angle, 3) / 2)
        across = self.x + self.focal_length * angle * np.sin(turn) * (-1 if self.mirrored else 1)
        down = self.y + self.focal_length * angle * np.cos(turn)
        return SIZE / 2 * (1 + down) - 0.5, SIZE / 2 * (1 + across) - 0.5


def direction(zenith: Any, azimuth: Any) -> Array:
    """Unit vectors (east, north, up), on a last axis."""
    zenith, azimuth = np.radians(zenith), np.radians(azimuth)
    flat = np.sin(zenith)
    return np.stack([flat * np.sin(azimuth), flat * np.cos(azimuth), np.cos(zenith)], axis=-1)


def angles(vectors: Array) -> tuple[Array, Array]:
    """Undo `direction`."""
    zenith = np.arccos(np.clip(vectors[..., 2], -1, 1))
    return np.degrees(zenith), np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1]))


def find_sun(frame: Array) -> tuple[float, float] | None:
    """(row, column) of the sun, if it stands out as one small saturated spot."""
    brightness = frame.min(axis=2) * (RADIUS < 0.95)
    rows, columns = np.nonzero(brightness >= max(240, int(brightness.max()) - 8))
    if not 2 <= len(rows) <= 80:
        return None
    scatter = np.sqrt(rows.var() + columns.var())
    if scatter > 0.55 * np.sqrt(len(rows)) + 0.3:
        return None
    return float(rows.mean()), float(columns.mean())
