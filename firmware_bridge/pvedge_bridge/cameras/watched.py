"""A file that another program keeps replacing, or a folder that it adds pictures to."""

import os
import time
from contextlib import suppress
from pathlib import Path

from pvedge_bridge.cameras.picture import IMAGE_SUFFIXES, MAX_IMAGE_BYTES, Picture
from pvedge_bridge.reading import BadReply, Unreachable

_WRITING_S = 1.5
_ENDINGS = (b"\xff\xd9", b"IEND\xaeB`\x82")
# Longer than a writer needs to delete its picture and copy the next one in.
_ABSENT_S = 10


class WatchedCamera:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._taken: tuple[int, str, int] | None = None
        self._last_there = -float("inf")

    def _newest(self) -> tuple[int, str, int] | None:
        """(modification time, path, size)."""
        paths = [str(self._path)]
        if self._path.is_dir():
            paths = [
                entry.path
                for entry in os.scandir(self._path)
                if entry.name.lower().endswith(IMAGE_SUFFIXES) and not entry.name.startswith(".")
            ]
        found = []
        for path in paths:
            with suppress(FileNotFoundError):
                status = os.stat(path)
                found.append((status.st_mtime_ns, path, status.st_size))
        # A file from before the clock was set back would otherwise stay the newest.
        present = [file for file in found if file[0] < time.time_ns() + 3600e9]
        return max(present or found, default=None)

    def capture(self) -> Picture | None:
        try:
            if self._path.exists():
                self._last_there = time.monotonic()
            elif time.monotonic() - self._last_there > _ABSENT_S:
                raise Unreachable(f"{self._path} does not exist")
            newest = self._newest()
            if newest is None or newest == self._taken:
                return None
            modified, path, size = newest
            if size > MAX_IMAGE_BYTES:
                raise BadReply(f"{path} is larger than {MAX_IMAGE_BYTES >> 20} MB")
            age_s = max(time.time() - modified / 1e9, 0)
            content = Path(path).read_bytes()
            if age_s < _WRITING_S and not content.endswith(_ENDINGS):
                return None
            self._taken = newest
            return Picture(content, age_s)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise Unreachable(f"cannot read {self._path}: {error.strerror}") from None
