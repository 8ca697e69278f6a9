"""What every camera gives."""

from typing import NamedTuple, Protocol

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".bmp", ".tif", ".tiff")
MAX_IMAGE_BYTES = 32 * 2**20


class Picture(NamedTuple):
    content: bytes
    age_s: float = 0.0


class Camera(Protocol):
    def capture(self) -> Picture | None:
        """The newest picture; None if there is none since the last call. Raises DriverError."""
