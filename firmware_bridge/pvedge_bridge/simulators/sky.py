"""Rendered fisheye pictures of a sky with a given share of its clear-sky light."""

import io

import numpy as np
from PIL import Image

_SIZE = 128
_RIM = 0.94


def render_sky(zenith: float, azimuth: float, clear_share: float, time: float) -> bytes:
    """A JPEG: north up, east left, equidistant, with clouds that drift with `time`."""
    down, across = ((np.indices((_SIZE, _SIZE)) + 0.5) / (_SIZE / 2) - 1) / _RIM
    turn = np.radians(azimuth)
    from_sun = np.hypot(across + zenith / 90 * np.sin(turn), down + zenith / 90 * np.cos(turn))
    share = float(np.clip(clear_share, 0, 1.1))

    east = across + time % 86400 / 1500
    waves = np.sin(5 * east + 2 * np.sin(3 * down)) + np.sin(7 * down + 2 * np.sin(4.3 * east))
    cloud = np.clip(waves / 2 + 3.2 * (0.62 - share), 0, 1)[..., None]
    grey = (70 + 170 * share + 8 * waves)[..., None] * np.array([0.97, 0.98, 1.0])
    sky = np.array([65, 105, 165]) * (1 - cloud) + grey * cloud
    glare = 500 * share**2 * np.exp(-from_sun / 0.06) + 50 * share * np.exp(-from_sun / 0.4)
    daylight = np.clip((93 - zenith) / 12, 0.02, 1)
    picture = (sky + glare[..., None]) * daylight * (np.hypot(down, across) <= 1)[..., None]
    picture += np.random.default_rng(int(time)).normal(3, 1, picture.shape)

    buffer = io.BytesIO()
    Image.fromarray(np.clip(picture, 0, 255).astype(np.uint8)).save(buffer, "JPEG", quality=90)
    return buffer.getvalue()
